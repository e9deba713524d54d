"""Right-hand-side formulas, evaluated by formulaic."""

import ast
import re
import threading
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from matchwork import DataError, Sample, SpecError, TooLargeError
from matchwork.toolkit import Floats
from matchwork_plugins._options.formula_size import check_columns, check_terms, require_room

_NOT_COLUMNS = {"np", "contr", "Diff", "Helmert", "Poly", "Sum", "Treatment"}
_IN_C = re.compile(r"\bC\(\s*(?:(\w+)|`([^`]*)`)\s*[,)]")
# The warning filters are global, and threads that restored them out of order would leave them changed.
_ONE_FILTER_AT_A_TIME = threading.RLock()
_SPELLING = "Write a power as I(x**2), and a category as C(x)."


@cache
def _parsed(formula: str) -> Any:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    try:
        check_terms(formula, DefaultFormulaParser().get_ast(formula))
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        raise SpecError(f"Cannot read the formula {formula!r}: {str(error).splitlines()[0]}") from None
    if not isinstance(parsed, SimpleFormula):
        raise SpecError(f"Give only the right-hand side of the formula {formula!r}, without ~ or |.")
    _refuse_lost_powers(formula)
    return parsed


def _refuse_lost_powers(formula: str) -> None:
    """In formula algebra x^2 and x*x are just x, which is never what was meant."""
    from formulaic.parser import DefaultFormulaParser

    tokens = list(DefaultFormulaParser().get_tokens(formula))
    for left, operator, right in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_factor = left.kind is not None and left.kind.value in ("name", "python")
        if is_factor and (operator.token in ("^", "**") or (operator.token in "*:" and left == right)):
            raise SpecError(
                f"In the formula {formula!r}, {left.token}{operator.token}{right.token} is not a power but "
                f"{left.token} itself. {_SPELLING}"
            )


@cache
def columns_in(formula: str) -> tuple[str, ...]:
    """The columns a formula reads. formulaic's own list misses the arguments of center() and its kin."""
    return tuple(dict.fromkeys(name for term in _parsed(formula) for f in term.factors for name in _names(f)))


def _names(factor: Any) -> Iterator[str]:
    if factor.eval_method.value == "lookup":
        yield factor.expr
    elif factor.eval_method.value == "python":
        nodes = list(
            ast.walk(ast.parse(re.sub("`([^`]*)`", lambda quoted: f"Q({quoted[1]!r})", factor.expr)))
        )
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            match node:
                case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str() as name)]):
                    yield name
                case ast.Name(id=name) if node not in functions and name not in _NOT_COLUMNS:
                    yield name


def _levels(formula: str, frame: pd.DataFrame) -> dict[str, int]:
    """Of each factor that is a column of categories, or C() of a column."""
    found = {}
    for factor in (factor.expr for term in _parsed(formula) for factor in term.factors):
        in_c = _IN_C.match(factor)
        name = (in_c[1] or in_c[2]) if in_c else factor
        if (
            factor not in found
            and name in frame
            and (in_c or isinstance(frame[name].dtype, pd.CategoricalDtype))
        ):
            found[factor] = frame[name].nunique()
    return found


def model_matrix(formula: str, sample: Sample) -> tuple[tuple[str, ...], Floats]:
    """The names and values of a formula's columns, with a row for every unit."""
    import formulaic
    from formulaic.errors import FormulaicError
    from formulaic.transforms import C

    frame = sample.frame()
    as_categories = {bare or quoted for bare, quoted in _IN_C.findall(formula)}
    for name in filter(sample.columns.__contains__, columns_in(formula)):
        column = sample.key(name) if name in as_categories else sample.column(name)
        if isinstance(column, pd.Categorical):
            frame[name] = column.remove_unused_categories()
    check_columns(formula, _parsed(formula), _levels(formula, frame), len(frame))

    def categories(values: Any, *arguments: Any, **options: Any) -> Any:
        # The levels of an expression, as in C(x // 10), are known only here.
        require_room(formula, pd.Series(values).nunique(), len(frame))
        return C(values, *arguments, **options)

    try:
        with _ONE_FILTER_AT_A_TIME, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            matrix = formulaic.model_matrix(
                _parsed(formula), frame, context={"C": categories}, na_action="ignore", output="numpy"
            )
        names, values = tuple(matrix.model_spec.column_names), np.asarray(matrix, dtype=np.float64)
    except (FormulaicError, TypeError, ValueError) as error:
        if isinstance(error.__cause__, TooLargeError):
            raise error.__cause__ from None
        cause = str(error).splitlines()[0].rstrip(".")
        raise SpecError(f"Cannot evaluate the formula {formula!r}: {cause}. {_SPELLING}") from error
    if not names:
        raise SpecError(f"The formula {formula!r} has no terms.")
    for name, bad in zip(names, (~np.isfinite(values)).sum(axis=0), strict=True):
        if bad:
            raise DataError(
                f"The formula's term {name!r} is missing or infinite in {bad:,} row(s). Change it."
            )
    return names, values
