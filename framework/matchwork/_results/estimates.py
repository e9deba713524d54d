"""The reported terms of a call, side by side: those of each outcome, subgroup and contrast."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.caveat import labelled
from matchwork._core.comparisons import Comparisons, Group, Pooled
from matchwork._core.fit import Estimand, Fit
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.terms import Terms


@attrs.frozen(eq=False)
class Block:
    """Some terms of one outcome in one group. `outcome` is its name if there are several, and else empty."""

    fit: Fit
    group: Group
    outcome: str
    contrasts: tuple[str, ...]
    estimand: Estimand
    model: OutcomeModel
    pooled: Pooled | None = None

    @property
    def labels(self) -> list[str]:
        return [label for label in (self.group.label, self.outcome) if label]

    def named(self, term: str) -> str:
        return " | ".join([term, *self.labels])

    def said(self, sentence: str) -> str:
        return labelled(": ".join(reversed(self.labels)), sentence)


class Leaf(NamedTuple):
    """A fit that an inference runs on, and where its terms stand among all."""

    fit: Fit
    block: Block
    terms: slice


@attrs.frozen(eq=False)
class Estimates:
    """`own_caveats` are those that no block could see by itself."""

    comparisons: Comparisons
    blocks: tuple[Block, ...]
    own_caveats: tuple[str, ...] = ()

    @property
    def only(self) -> Fit | None:
        """The fit, if there is one outcome and one comparison."""
        return self.blocks[0].fit if self.comparisons.is_plain and len(self.blocks) == 1 else None

    @cached_property
    def terms(self) -> Terms:
        if self.only is not None:
            return Terms.of(self.only)
        names = [block.named(term) for block in self.blocks for term in block.fit.terms]
        return Terms.joined(names, [Terms.of(block.fit) for block in self.blocks])

    @cached_property
    def leaves(self) -> list[Leaf]:
        found, start = [], 0
        for block in self.blocks:
            for fit in block.fit.leaves:
                found.append(Leaf(fit, block, slice(start, start + len(fit.terms))))
                start += len(fit.terms)
        return found

    @property
    def are_linearised(self) -> bool:
        """Whether the leaves are other than the one fit, so that what an inference finds must be put together."""
        return len(self.blocks) > 1 or bool(self.blocks[0].fit.parts)

    @property
    def means(self) -> Floats:
        return np.vstack([block.fit.arm_means for block in self.blocks])

    @property
    def curves(self) -> pd.DataFrame | None:
        found = [
            curves.assign(curve=curves["curve"].map(block.named))
            for block in self.blocks
            if (curves := block.fit.curves) is not None
        ]
        return pd.concat(found, ignore_index=True) if found else None

    @property
    def facts(self) -> dict[str, str]:
        return {block.named(label): text for block in self.blocks for label, text in block.fit.facts.items()}

    @property
    def notes(self) -> list[str]:
        notes = [block.said(note) for block in self.blocks for note in block.fit.notes]
        population = self.comparisons.design.population
        if population is not None and any(population not in block.fit.terms for block in self.blocks):
            notes.append(
                f"The matcher weights the units for a population of its own, the {population}, so every term is for "
                "that population, whatever the estimand's targets."
            )
        return notes

    def by_term(self, labels: Callable[[Block], str | Iterable[str]]) -> list[str]:
        """A label for each term, from one for each block or for each of its terms."""
        found: list[str] = []
        for block in self.blocks:
            own = labels(block)
            found += [own] * len(block.fit.terms) if isinstance(own, str) else own
        return found
