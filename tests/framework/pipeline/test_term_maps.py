"""A kind of table that the pipeline has never seen needs only its comparisons and a map."""

import attrs
import numpy as np
import pandas as pd
import pytest

import matchwork as mw
from matchwork._core.comparisons import Comparison, Group, Merged, Reported
from matchwork._pipeline.analysis import Analysis
from matchwork._pipeline.arms import unplaced
from matchwork._pipeline.matching import run_matcher
from matchwork.toolkit import resolve


@attrs.frozen
class OverCohorts:
    """The mean over all treated unit-years. A cohort's weight is its estimated share of them."""

    changes: dict

    def fits(self, group, outcome, estimand, model, rng):
        cells = group.comparisons
        fits = {
            c.label: mw.Fit.of(c.design, self.changes[c.label][c.units], estimand, model, rng) for c in cells
        }
        effects = np.array([fit.estimate[0] for fit in fits.values()])
        is_target = np.column_stack([np.bincount(c.units, c.design.is_target, len(outcome)) for c in cells])
        shares = is_target.sum(axis=0) / is_target.sum()
        own = is_target @ (effects - shares @ effects) / is_target.sum()
        combination = mw.Combination(fits, tuple(c.units for c in cells), shares[:, None], own[:, None])
        parts = {"linearise": combination.influence, "combination": combination, "features": ["combined"]}
        return [Reported(mw.Fit(group.design, outcome, ("att",), [shares @ effects], **parts), ("",))]


@pytest.mark.invariant("samples.11")
def test_a_panel_by_hand_gives_the_published_estimate_and_error(public_data):
    """Every control is in seven comparisons. Stata's csdid prints -0.0417518 (0.0115028) for the simple average."""
    long = pd.read_csv(public_data / "over-time" / "mpdta.csv.gz")
    employment = long.pivot(index="countyreal", columns="year", values="lemp")
    counties = long.groupby("countyreal").first()
    start = counties["first.treat"].to_numpy()
    sample, matcher = mw.Sample(start > 0, {"lpop": counties.lpop}, ("lpop",)), resolve("matcher", "ipw")
    cells, changes = [], {}
    for cohort in np.unique(start[start > 0]):
        units = np.flatnonzero(np.isin(start, [0, cohort]))
        design = run_matcher(sample.take(units), "treated", matcher, 0)
        for year in range(cohort, 2008):
            cells.append(Comparison(f"{cohort} in {year}", design, units))
            changes[cells[-1].label] = (employment[year] - employment[cohort - 1]).to_numpy()
    links = mw.Links.from_groups(np.zeros(len(start)), sample.treated, sample.treated)
    whole = Merged(
        unplaced(sample, "treated", matcher), links, "weighted", members=tuple(c.design for c in cells)
    )
    group = Group("", np.arange(len(start)), whole, tuple(cells), OverCohorts(changes))

    analysis = Analysis.of("att", "linear(fit_on=arm)", "auto", False)
    outcome = {"lemp": employment[2007].to_numpy()}
    found = analysis.run(attrs.evolve(whole, groups=(group,)), sample, outcome, counties.index, 0)
    (inferred,) = found.inferred
    assert (inferred.label, len(cells)) == ("m_estimation", 7)
    assert found.estimates.terms.estimate == pytest.approx([-0.0417518], abs=5e-8)
    assert inferred.uncertainty.std_error == pytest.approx([0.0115028], abs=5e-8)
