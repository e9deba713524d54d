"""Finished replications in an SQLite file, whose transactions survive a kill at any moment."""

import json
import os
import re
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from matchwork._errors import DataError, MatchworkWarning
from matchwork._files import check_writable
from matchwork._registry.registry import defaults
from matchwork._registry.specs import spec_of
from matchwork._simulation.plan import Outcome, Plan, Success
from matchwork._simulation.workers import Finished

VERSION = 3
"""SQLite's user_version. Release 0.1.0 left it at 0 and stored no verdicts. Release 0.2.0 had this layout, as 2."""

_REPLICATIONS = "CREATE TABLE replication (cell, number, outcomes, PRIMARY KEY (cell, number))"
# A stored row begins with the truth and the estimate. The standard error and the limits follow.
_BEFORE_THE_ERROR = slice(2)


@attrs.frozen
class Checkpoint:
    """`plan` is the one to go on with, which keeps any older rule that the stored replications followed."""

    _database: sqlite3.Connection
    plan: Plan

    def finished(self) -> Finished:
        rows = self._database.execute("SELECT cell, number, outcomes FROM replication ORDER BY cell, number")
        return [(cell, number, list(map(_outcome, json.loads(outcomes)))) for cell, number, outcomes in rows]

    def add(self, finished: Finished) -> None:
        with self._database:
            rows = [(cell, number, json.dumps(outcomes)) for cell, number, outcomes in finished]
            self._database.executemany("INSERT OR REPLACE INTO replication VALUES (?, ?, ?)", rows)


def _outcome(stored: Any) -> Outcome:
    return (
        stored
        if isinstance(stored, str)
        else Success(stored)
        if isinstance(stored, dict)
        else Success(*stored)
    )


@contextmanager
def open_checkpoint(path: str | os.PathLike[str], plan: Plan) -> Iterator[Checkpoint]:
    """The checkpoint of `plan` at `path`, new or resumed. Any other file is refused and left as it is."""
    file = Path(path).expanduser().resolve()
    check_writable(file)
    try:
        with closing(sqlite3.connect(file)) as database:
            if not database.execute("SELECT name FROM sqlite_master").fetchall():
                _create(database, plan)
            yield _resume(database, plan, path)
    except sqlite3.Error as error:
        raise DataError(f"Cannot use {path} as a checkpoint: {error}.") from error


def _create(database: sqlite3.Connection, plan: Plan) -> None:
    with database:
        database.execute("BEGIN")
        database.execute(f"PRAGMA user_version = {VERSION}")
        database.execute("CREATE TABLE study (description)")
        database.execute(_REPLICATIONS)
        database.execute("INSERT INTO study VALUES (?)", (json.dumps(plan.describe()),))


def _resume(database: sqlite3.Connection, plan: Plan, path: object) -> Checkpoint:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    (stored,) = database.execute("SELECT description FROM study").fetchone()
    if version > VERSION:
        raise DataError(
            f"{path} has format version {version}; this matchwork reads up to {VERSION}. Upgrade it."
        )
    # An option that did not exist then makes no difference while it stays at its default.
    spelt = _options_in(stored)
    theirs, ours = json.loads(stored), plan.describe(lambda component: spec_of(component, spelt))
    changed = [name for name in ours if json.dumps(theirs.get(name)) != json.dumps(ours[name])]
    if not changed and _reproduces(checkpoint := Checkpoint(database, plan)):
        return checkpoint
    if (
        not changed
        and not version
        and _reproduces(checkpoint := Checkpoint(database, _with_pooled_fits(plan)))
    ):
        warnings.warn(
            f"{path} was begun by matchwork 0.1.0, whose automatic correction was fitted across exact strata. The "
            "study goes on that way. For the fit within strata, start a new checkpoint.",
            MatchworkWarning,
            stacklevel=6,
        )
        return checkpoint
    if not changed and version < VERSION and _reproduces(Checkpoint(database, plan), _BEFORE_THE_ERROR):
        _set_aside(database)
        warnings.warn(
            f"{path} was begun by an earlier matchwork, whose standard errors for this study have since been "
            "corrected. Its replications are run again, and the old ones stay in its table `superseded`.",
            MatchworkWarning,
            stacklevel=6,
        )
        return Checkpoint(database, plan)
    raise DataError(
        f"{path} is the checkpoint of a different study: it differs in its "
        f"{' and '.join(changed) or 'numbers'}. Delete it, or give another path."
    )


def _options_in(description: str) -> set[str]:
    """Each option that a description spells out, as "component.option". Two components may share an option's name."""
    options, within = set(), [""]
    for opened, option in re.findall(r"(\w*\()|(\w+)=|\)", description):
        if opened:
            within.append(opened[:-1])
        elif option:
            options.add(f"{within[-1]}.{option}")
        elif len(within) > 1:
            within.pop()
    return options


def _set_aside(database: sqlite3.Connection) -> None:
    with database:
        database.execute("BEGIN")
        database.execute("ALTER TABLE replication RENAME TO superseded")
        database.execute(_REPLICATIONS)
        database.execute(f"PRAGMA user_version = {VERSION}")


def _with_pooled_fits(plan: Plan) -> Plan:
    estimators = {
        label: attrs.evolve(
            one, analysis=attrs.evolve(one.analysis, model_rule=defaults().first_outcome_model)
        )
        for label, one in plan.estimators.items()
    }
    return attrs.evolve(plan, estimators=estimators)


def _reproduces(checkpoint: Checkpoint, figures: slice = slice(None)) -> bool:
    """A function's name says nothing of its body, so one stored replication of each cell is run again."""
    by_successes = sorted(checkpoint.finished(), key=lambda row: sum(isinstance(o, Success) for o in row[2]))
    last = {cell: (number, outcomes) for cell, number, outcomes in by_successes}
    return all(
        all(map(partial(_agree, figures=figures), outcomes, checkpoint.plan.run(cell, [number])[0][2]))
        for cell, (number, outcomes) in last.items()
    )


def _agree(stored: Outcome, again: Outcome, figures: slice) -> bool:
    if isinstance(stored, str) or isinstance(again, str):
        # A later release may word a failure differently, or not fail.
        return isinstance(stored, str)
    one, other = stored.numbers, again.numbers
    # Another machine may differ in the last digits.
    return one.keys() == other.keys() and all(
        np.allclose(one[t][figures], other[t][figures], 1e-8, 1e-12, equal_nan=True) for t in one
    )
