"""How a value shows itself in a notebook."""

from importlib import import_module

from matchwork._errors import MatchworkError


def summary_html(value: object) -> str | None:
    """Its summary, if it has one. Display sits above every value, so it is looked up by its public name."""
    try:
        return str(import_module("matchwork").summary(value).to_html())
    except (MatchworkError, KeyError, ValueError, TypeError):
        # A selection from a result may lack what its table needs.
        return None
