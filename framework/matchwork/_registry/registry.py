"""Discovery of installed components, one plugin at a time so that a broken one harms no other."""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import attrs
import pluggy

from matchwork._core.capabilities import Capabilities
from matchwork._errors import MatchworkWarning, PluginError, SpecError, suggestion
from matchwork._registry import hooks
from matchwork._registry.defaults import Defaults
from matchwork._registry.kinds import KINDS, Kind


@attrs.frozen
class Entry:
    """One registered component."""

    kind: Kind
    name: str
    factory: Callable[..., Any]
    plugin: str
    version: str
    built_in: bool

    @property
    def qualified_name(self) -> str:
        return f"{self.plugin}.{self.name}"


@attrs.frozen
class Registry:
    entries: tuple[Entry, ...]
    failures: tuple[str, ...]

    def of_kind(self, kind: Kind) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind == kind]

    def claimants(self, kind: Kind, name: str) -> list[Entry]:
        """The entries that answer to a name, the one with the best right to it first."""
        found = [entry for entry in self.of_kind(kind) if name in (entry.name, entry.qualified_name)]
        if len(found) > 1 and name not in defaults().RESERVED:
            found.sort(key=lambda entry: entry.built_in)
        return found

    def find(self, kind: Kind, name: str) -> Entry:
        """A name that several plugins share must be qualified, unless it is reserved for a built-in."""
        claimants = self.claimants(kind, name)
        if not claimants:
            hint = suggestion(name, [entry.name for entry in self.of_kind(kind)])
            message = f"There is no {kind.replace('_', ' ')} named {name!r}. {hint}"
            if self.failures:
                raise PluginError(f"{message} It may belong to a broken plugin: {' '.join(self.failures)}")
            raise SpecError(message)
        if len(claimants) > 1:
            if not _is_settled(claimants):
                raise PluginError(_clash(claimants))
            warnings.warn(_clash(claimants), MatchworkWarning, stacklevel=2)
        return claimants[0]

    def spec_name(self, entry: Entry) -> str:
        """The shortest name that finds this entry."""
        claimants = self.claimants(entry.kind, entry.name)
        return entry.name if claimants[0] is entry and _is_settled(claimants) else entry.qualified_name

    def problems(self) -> list[str]:
        """Every failure to load, clash of names and misspelt capability."""
        names = dict.fromkeys((entry.kind, entry.name) for entry in self.entries)
        groups = (self.claimants(kind, name) for kind, name in names)
        misspelt = (sentence for entry in self.entries for sentence in Capabilities(entry.factory).misspelt)
        return [*self.failures, *(_clash(group) for group in groups if len(group) > 1), *misspelt]


def _is_settled(claimants: list[Entry]) -> bool:
    return claimants[0].built_in or sum(not entry.built_in for entry in claimants) == 1


def _clash(claimants: list[Entry]) -> str:
    first = claimants[0]
    qualified = " or ".join(repr(entry.qualified_name) for entry in claimants)
    owner = "the built-in" if first.built_in else f"that of {first.plugin}"
    meaning = f"The plain name means {owner}. " if _is_settled(claimants) else ""
    return (
        f"Several plugins register the {first.kind.replace('_', ' ')} {first.name!r}. "
        f"{meaning}To choose one, write {qualified}."
    )


@cache
def registry() -> Registry:
    """Everything installed, built-ins first."""
    entries: list[Entry] = []
    failures: list[str] = []
    for point in sorted(entry_points(group=hooks.PROJECT), key=lambda p: (not _is_built_in(p), _name(p))):
        try:
            entries.extend(_load(point))
        except (Exception, SystemExit) as error:
            failures.append(
                f"Plugin {_name(point)!r} ({point.value}) failed to load: {type(error).__name__}: {error}."
            )
    return Registry(tuple(entries), tuple(failures))


@cache
def defaults() -> Defaults:
    for point in filter(_is_built_in, entry_points(group=f"{hooks.PROJECT}.defaults")):
        rules: Defaults = point.load()
        return rules
    raise PluginError("matchwork's own entry points are missing or out of date. Install it again.")


def _name(point: EntryPoint) -> str:
    # Distribution names are unique in an environment; entry-point names need not be.
    return (point.dist.name if point.dist else point.name).replace("-", "_").replace(".", "_")


def _is_built_in(point: EntryPoint) -> bool:
    return _name(point) == hooks.PROJECT


def _load(point: EntryPoint) -> list[Entry]:
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(point.load())
    manager.check_pending()
    origin = (_name(point), point.dist.version if point.dist else "", _is_built_in(point))
    entries = []
    for kind, info in KINDS.items():
        for factories in getattr(manager.hook, info.hook)():
            if not isinstance(factories, Mapping):
                raise TypeError(f"{info.hook} must return a mapping from name to class")
            for name, factory in factories.items():
                if not (isinstance(name, str) and name.isidentifier() and callable(factory)):
                    raise TypeError(f"{info.hook} must map identifiers to classes, and {name!r} does not")
                if name == "auto":
                    raise ValueError("the name 'auto' is reserved")
                entries.append(Entry(kind, name, factory, *origin))
    if not entries:
        raise ValueError("it registers nothing; are its hooks marked with @matchwork.hookimpl?")
    return entries
