"""A caveat, with what it is about, how much it may cost, and what might mend it."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, Self, TypeAlias, get_args

from matchwork._errors import PluginError

About: TypeAlias = Literal["inference", "bias", "overlap", "weights", "precision", "data"]
Change: TypeAlias = Mapping[str, Any]


class Price(NamedTuple):
    """What a problem may do to an estimate, in its standard errors. specs/remedies.md has the interval that follows.

    Args:
        move: The estimate less its value without the problem.
        doubt: The standard deviation of any further bias.
        inflation: The true standard error over the stated one.

    Example:
        >>> import matchwork as mw
        >>> mw.Price(move=1.5).inflation
        1.0
    """

    move: float = 0.0
    doubt: float = 0.0
    inflation: float = 1.0


class Caveat(str):
    """A sentence that lowers a valid verdict. It goes wherever a plain one does, and tells the pipeline more.

    The sentence states the problem and gives no advice. The pipeline tries the remedies, and words one that works.

    Args:
        text: The sentence.
        about: What is at fault: the "inference", a "bias", a lack of "overlap", the use of sampling "weights", too
            little "precision" in the design, or "data" that no call mends.
        price: Its size, for the cautious interval.
        remedies: Changes to the arguments of `estimate`, the best first. A key such as "matcher.m" sets one option.

    Example:
        >>> import matchwork as mw
        >>> caveat = mw.Caveat("One match is noisy.", "precision", remedies=[{"matcher.m": 4}])
        >>> mw.Verdict("caveat", caveat).reason
        'One match is noisy.'
    """

    about: About
    price: Price | None
    remedies: tuple[Change, ...]

    def __new__(
        cls, text: str, about: About = "data", *, price: Price | None = None, remedies: Iterable[Change] = ()
    ) -> Self:
        if about not in get_args(About):
            raise PluginError(f"A Caveat is about one of {get_args(About)}, not {about!r}.")
        caveat = super().__new__(cls, text)
        caveat.about = about
        caveat.price = price
        caveat.remedies = tuple(remedies)
        return caveat


def labelled(label: str, sentence: str) -> str:
    """The sentence after its label, if there is one. A Caveat keeps what it knows."""
    if not (label and sentence):
        return sentence
    text = f"{label}: {sentence}"
    if not isinstance(sentence, Caveat):
        return text
    return Caveat(text, sentence.about, price=sentence.price, remedies=sentence.remedies)
