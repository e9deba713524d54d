"""Optimal matching on a line when not every target can be matched, by dynamic programming.

Some optimal matching preserves order, so it is an alignment of the sorted targets with the sorted
donors. A caliper confines the alignment to a band, and the work is the band's area.
"""

import attrs
import numpy as np

from matchwork.neighbors import Limits
from matchwork.toolkit import Bools, Floats, Ints, kernel, require_memory
from matchwork_plugins.matchers._flow.network import Pairs
from matchwork_plugins.matchers._flow.on_a_line import in_line

# The alignment keeps one byte for each admissible pair, so this is a gigabyte.
MAX_AREA = 10**9
_SKIP_DONOR, _SKIP_ROW, _PAIR = range(3)


@attrs.frozen(eq=False)
class Band:
    """Row r is one of a target's m requests. It may take the sorted donors from `first[r]` to before `last[r]`."""

    rows: Ints
    donors: Ints
    first: Ints
    last: Ints
    worth: Ints
    grid: Ints
    jitter: Ints

    @classmethod
    def of(cls, position: Floats, wanted: Bools, limits: Limits, m: int, shuffle: Ints) -> "Band | None":
        """None if the caliper is not an interval of the line, or if the band is too large."""
        order, stratum, grid, jitter = in_line(position, limits.strata, shuffle)
        if limits.columns is None:
            measure, reach = position[order], limits.stacked(position[:, None])[1]
        else:
            boxes = limits.boxes(len(order))[order]
            if boxes.shape[1] > 1 or (np.diff(boxes[:, 0])[np.diff(stratum) == 0] < 0).any():
                return None
            measure, reach = boxes[:, 0], 1.0
        rows, donors = np.repeat(np.flatnonzero(wanted[order]), m), np.flatnonzero(~wanted[order])
        # Complex numbers sort by real part, then imaginary: here by stratum, then along the line.
        key = stratum + 1j * measure
        first = np.searchsorted(key[donors], key[rows] - 1j * reach)
        last = np.searchsorted(key[donors], key[rows] + 1j * reach, side="right")
        if (last - first).sum() > MAX_AREA:
            return None
        by_unit = np.empty((2, len(order)), dtype=np.int64)
        # Coarser than the sweep's grid for many rows, so that a sum over all of them fits in 63 bits.
        by_unit[:, order] = grid >> max(0, len(rows).bit_length() - 11), jitter
        worth = np.where(np.arange(len(rows)) % m == 0, 2, 1)
        return cls(order[rows], order[donors], first, last, worth, by_unit[0], by_unit[1])

    def solve(self) -> Pairs:
        require_memory((self.last - self.first).sum(), "This optimal matching", "Narrow the caliper.")
        rows, donors, grid, jitter = self.rows, self.donors, self.grid, self.jitter
        taken = kernel(_align)(
            self.first, self.last, self.worth, grid[rows], jitter[rows], grid[donors], jitter[donors]
        )
        return rows[taken >= 0], donors[taken[taken >= 0]]


def _align(
    first: Ints, last: Ints, worth: Ints, row_at: Ints, row_jitter: Ints, donor_at: Ints, donor_jitter: Ints
) -> Ints:
    """Each row's donor, or -1, for the most worth and then the least cost."""
    # Entry j is the best alignment of the rows so far with the donors before j. Each row overwrites its own band.
    gained = np.zeros(len(donor_at) + 1, np.int64)
    spent = np.zeros(len(donor_at) + 1, np.int64)
    filled = 0
    # The bands lie end to end in `moves`, so a row's move at a donor is at ends[row] - last[row] + donor.
    ends = np.cumsum(last - first)
    moves = np.empty(ends[-1], np.int8)
    for row in range(len(first)):
        # Donors beyond the last band were of no use to earlier rows.
        gained[filled : last[row] + 1] = gained[filled]
        spent[filled : last[row] + 1] = spent[filled]
        filled = last[row]
        # The entry as it was before this row.
        gained_before, spent_before = gained[first[row]], spent[first[row]]
        for donor in range(first[row], last[row]):
            move = _PAIR
            gain = gained_before + worth[row]
            cost = spent_before + abs(row_at[row] - donor_at[donor]) + row_jitter[row] + donor_jitter[donor]
            gained_before, spent_before = gained[donor + 1], spent[donor + 1]
            if gained_before > gain or (gained_before == gain and spent_before <= cost):
                move = _SKIP_ROW
                gain, cost = gained_before, spent_before
            if gained[donor] > gain or (gained[donor] == gain and spent[donor] <= cost):
                move = _SKIP_DONOR
                gain, cost = gained[donor], spent[donor]
            moves[ends[row] - last[row] + donor] = move
            gained[donor + 1], spent[donor + 1] = gain, cost

    # Follow the moves back from the last row and donor.
    taken = np.full(len(first), -1)
    donor = len(donor_at) - 1
    for row in range(len(first) - 1, -1, -1):
        band = ends[row] - last[row]
        donor = min(donor, last[row] - 1)
        while donor >= first[row] and moves[band + donor] == _SKIP_DONOR:
            donor -= 1
        if donor >= first[row] and moves[band + donor] == _PAIR:
            taken[row] = donor
            donor -= 1
    return taken
