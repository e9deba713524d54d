"""Who is in a design, as a table for people."""

import numpy as np

from matchwork._core.design import Design, origin_of
from matchwork._diagnostics.describe import arms_of
from matchwork._display.table import Table
from matchwork._registry.specs import spec_of
from matchwork._results.methods import in_words
from matchwork._results.notes import design_notes


def design_table(design: Design) -> Table:
    weight, arms = design.weight, arms_of(design.sample)
    counted = {
        "Complete rows": np.ones(len(weight), dtype=bool),
        "In the comparison": weight != 0,
        "Left out: a target with no match": design.unmatched & (weight == 0),
        "Left out: not used as a match": ~design.unmatched & (weight == 0),
    }
    sizes = (f"{weight[arm].sum() ** 2 / (weight[arm] @ weight[arm]):,.1f}" for arm in arms.values())
    return Table(
        "Units in the design",
        (("Matcher", spec_of(design.problem.matcher, defaults=False)),),
        ("", *arms),
        (
            *(
                (name, *(f"{(units & arm).sum():,}" for arm in arms.values()))
                for name, units in counted.items()
            ),
            ("Effective sample size", *sizes),
        ),
        () if origin_of(design) is None else tuple(design_notes(design)),
        in_words=(("Matcher", in_words(design.problem.matcher, design.details)),),
    )
