"""The one place that reads a component's optional attributes. matchwork.capabilities has their protocols."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

import attrs

from matchwork._core.features import Features, as_features

_ANY_COMPONENT = ("extra_columns", "traits", "description", "references")

# Each kind of object is known by a method of its protocol.
NAMES_BY_METHOD = {
    "place": ("takes_rng", "takes_targets", "takes_weights", "terms", *_ANY_COMPONENT),
    "match": ("takes_distance", "takes_weights", "trimmed", "for_arms", *_ANY_COMPONENT),
    "fit": (
        *("takes_weights", "takes_outcome_model", "default_matcher", "is_average_effect", "outcome_columns"),
        *("fit_both", "takes_follow_up"),
        *_ANY_COMPONENT,
    ),
    "infer": ("handles", *_ANY_COMPONENT),
    "predict": ("is_cross_fitted", "is_weighted", "seed_noise"),
    "__call__": ("skips_infinite_positions",),
}

# One wrong letter in a name of seven, such as `handles`, scores 0.86. Words that only share a stem score less.
_NEARLY_THE_SAME = 0.85


@attrs.frozen
class Capabilities:
    """What an object declares, with the default for whatever it leaves out.

    Each attribute is read when it is asked for. The protocols of this module say what they mean.

    Args:
        component: A component, a fitted outcome model or a Design's `quick_usage`.

    Example:
        >>> import matchwork as mw
        >>> mw.capabilities.Capabilities(mw.toolkit.resolve("matcher", "ipw")).takes_weights
        True
    """

    _component: object

    def _flag(self, name: str, default: bool = False) -> bool:
        return bool(getattr(self._component, name, default))

    def _words(self, name: str) -> tuple[str, ...]:
        words: str | Iterable[str] = getattr(self._component, name, ())
        return (words,) if isinstance(words, str) else tuple(words)

    def _method(self, name: str) -> Callable[..., Any] | None:
        return getattr(self._component, name, None)

    @property
    def takes_rng(self) -> bool:
        return self._flag("takes_rng")

    @property
    def takes_targets(self) -> bool:
        return self._flag("takes_targets")

    @property
    def takes_weights(self) -> bool:
        return self._flag("takes_weights")

    @property
    def takes_distance(self) -> bool:
        return self._flag("takes_distance")

    @property
    def takes_outcome_model(self) -> bool:
        return self._flag("takes_outcome_model", default=True)

    @property
    def takes_follow_up(self) -> bool:
        return self._flag("takes_follow_up")

    @property
    def is_average_effect(self) -> bool:
        return self._flag("is_average_effect")

    @property
    def is_cross_fitted(self) -> bool:
        return self._flag("is_cross_fitted")

    @property
    def is_weighted(self) -> bool:
        return self._flag("is_weighted")

    @property
    def seed_noise(self) -> float:
        return float(getattr(self._component, "seed_noise", 0))

    @property
    def skips_infinite_positions(self) -> bool:
        return self._flag("skips_infinite_positions")

    @property
    def trimmed(self) -> Callable[..., Any] | None:
        return self._method("trimmed")

    @property
    def for_arms(self) -> Callable[..., Any] | None:
        return self._method("for_arms")

    @property
    def fit_both(self) -> Callable[..., Any] | None:
        return self._method("fit_both")

    @property
    def terms(self) -> Callable[..., Any] | None:
        return self._method("terms")

    @property
    def default_matcher(self) -> Any:
        return getattr(self._component, "default_matcher", None)

    @property
    def description(self) -> str | None:
        text = getattr(self._component, "description", None)
        return text if isinstance(text, str) else None

    @property
    def handles(self) -> Features:
        return as_features(self._words("handles"))

    @property
    def traits(self) -> tuple[str, ...]:
        return self._words("traits")

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return self._words("extra_columns")

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        return self._words("outcome_columns")

    @property
    def references(self) -> tuple[str, ...]:
        return self._words("references")

    @property
    def misspelt(self) -> tuple[str, ...]:
        """A sentence for each attribute that is nearly the name of a capability, and so does nothing."""
        component = self._component
        if isinstance(component, type):
            return _misspelt(component, ())
        kind: type = type(component)
        return _misspelt(kind, tuple(getattr(component, "__dict__", ())))


@cache
def _misspelt(kind: type, of_instance: tuple[str, ...]) -> tuple[str, ...]:
    present = {*dir(kind), *of_instance}
    known = {name for method, names in NAMES_BY_METHOD.items() if method in present for name in names}
    # An option is named for the user, and may well look like a capability.
    suspects = {name for name in present - known - _options(kind) if not name.startswith("_")}
    return tuple(
        f"{kind.__name__} has the attribute {name!r}, which matchwork does not read. Did you mean {meant!r}?"
        for name, meant in _near_misses(sorted(suspects), sorted(known - present))
    )


def _options(kind: type) -> set[str]:
    try:
        parameters = inspect.signature(kind).parameters
    except (TypeError, ValueError):
        return set()
    # A dataclass makes an option of any annotated flag, misspelt or not.
    return {name for name in parameters if not name.startswith(("take", "is_"))}


def _near_misses(suspects: list[str], absent: list[str]) -> Iterator[tuple[str, str]]:
    for name in suspects:
        # Whatever says what a component takes is meant as a capability, however it goes on.
        cutoff = 0.6 if name.startswith("takes_") else _NEARLY_THE_SAME
        if close := difflib.get_close_matches(name.lower(), absent, n=1, cutoff=cutoff):
            yield name, close[0]
