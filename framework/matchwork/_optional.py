"""Dependencies that only some features need."""

from importlib.util import find_spec

from matchwork._errors import MatchworkError

_DISTRIBUTIONS = {"docx": "python-docx", "python_calamine": "python-calamine"}


class MissingExtraError(MatchworkError, ImportError):
    """A feature needs a package that is not installed."""


def require_extra(package: str, extra: str, feature: str) -> None:
    if find_spec(package) is None:
        raise MissingExtraError(
            f"{feature} needs the {package} package. Run `pip install {_DISTRIBUTIONS.get(package, package)}`, or "
            f"install matchwork's {extra!r} extra."
        )
