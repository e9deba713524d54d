"""Naming the columns that predict treatment perfectly."""

from collections.abc import Mapping

import numpy as np

from matchwork.toolkit import Bools, Floats
from matchwork_plugins._numerics.separation import beyond_the_other_arm, equal_rows, limits, robust_units

_MOST_ROWS = 2000


def by_single_columns(
    columns: Mapping[str, Floats], treated: Bools, among: Bools | None = None
) -> tuple[list[str], Bools]:
    """The columns that each separate some units, all of them `among` these; and those units.

    Leaving units out can let another column separate more.
    """
    names: dict[str, None] = {}
    found = np.zeros(len(treated), dtype=bool)
    while 0 < treated[~found].sum() < (~found).sum():
        rest = np.flatnonzero(~found)
        some = rest[:: len(rest) // 200 + 1]
        apart = {
            name: rest[beyond_the_other_arm(column[rest], treated[rest])]
            for name, column in columns.items()
            if not _overlaps(column[some], treated[some])
        }
        for name, units in sorted(apart.items(), key=lambda item: -len(item[1])):
            if not found[units].all() and (among is None or among[units].all()):
                names[name], found[units] = None, True
        if len(rest) == (~found).sum():
            break
    return [name for name in columns if name in names], found


def _overlaps(column: Floats, treated: Bools) -> bool:
    one, other = column[treated], column[~treated]
    return bool(len(one) and len(other) and one.min() < other.max() and other.min() < one.max())


def culprits(columns: Mapping[str, Floats], treated: Bools, separated: Bools) -> list[str]:
    """Single columns where they suffice, and then as few others as separate the remaining units together."""
    names, explained = by_single_columns(columns, treated, separated)
    if (explained == separated).all():
        return names
    varying = {name: x[~explained] for name, x in columns.items() if np.ptp(x[~explained]) > 0}
    treated, separated = treated[~explained], separated[~explained]
    z = equal_rows(robust_units(np.column_stack([np.ones(len(treated)), *varying.values()])))
    pull = _sparsest(z, treated, separated)[1:] * z[:, 1:].std(axis=0)
    order = np.argsort(-pull)[: np.count_nonzero(pull > 1e-9 * pull.max(initial=0))]
    for count in range(2, len(order)):
        found = limits(z[:, [0, *order[:count] + 1]], treated.astype(np.float64), np.ones_like(treated))
        if found[separated].all():
            order = order[:count]
            break
    return list(dict.fromkeys([*names, *(list(varying)[at] for at in np.sort(order))]))


def _sparsest(z: Floats, treated: Bools, separated: Bools) -> Floats:
    """The sizes of the separating coefficients with the least sum. The constant, which is first, is free."""
    from scipy import optimize

    signed = (z * np.where(treated, 1, -1)[:, None])[separated]
    signed = signed[:: len(signed) // _MOST_ROWS + 1]
    level = np.linalg.qr(z[~separated], mode="r") if not separated.all() else np.zeros((1, z.shape[1]))
    cost = np.r_[0, np.ones(z.shape[1] - 1)]
    solved = optimize.linprog(
        np.tile(cost, 2),
        np.hstack([-signed, signed]),
        -np.ones(len(signed)),
        np.hstack([level, -np.asarray(level)]),
        np.zeros(len(level)),
    )
    return cost if solved.x is None else np.asarray(solved.x.reshape(2, -1).sum(axis=0))
