"""The fast path equals the careful one, and no input gives anything but a result or one of our errors."""

import csv
import io
import warnings
from contextlib import suppress
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import matchwork as mw
from matchwork._input.files import cells, delimited, grid, quick_rows, splitters
from matchwork._input.files.formats import format_of
from matchwork._registry.kinds import KINDS
from matchwork._registry.registry import registry
from matchwork.toolkit import resolve

PLAIN = [
    ["0", "1"],
    ["12", "-7", "300", "0"],
    ["1.5", "-0.25", "1e-05", "3", "2.5E+03"],
    ["1,5", "-0,25", "17"],
    ["1.234", "5.678"],
    ["yes", "no", "New York", "a, b", 'say "hi"', "two\nlines"],
    ["2020-01-31", "2021-12-01"],
    ["1234567890123456001", "-1234567890123456002"],
]
STRAY = [
    "",
    " ",
    "NA",
    ".",
    "-",
    "none",
    "inf",
    "nan",
    "007",
    "-0",
    "+5",
    "1.50",
    "5.",
    ".5",
    "1E5",
    "0x1F",
    "1e+999",
]
STRAY += [
    "1_0",
    " 1",
    "1 ",
    "é",
    "5%",
    "$3",
    "1,234",
    "Total",
    "9" * 20,
    "-.",
    "1-2",
    "e+",
    '="07"',
    "Jan 5, 2020",
]


@st.composite
def large_files(draw):
    rng, size = np.random.default_rng(draw(st.integers(0, 2**32 - 1))), 560
    kinds = draw(st.lists(st.sampled_from(PLAIN), min_size=1, max_size=4))
    rows = np.column_stack([rng.choice(np.array(kind, dtype=object), size) for kind in kinds])
    for stray in draw(st.lists(st.sampled_from(STRAY), max_size=3)):
        rows[rng.integers(size, size=draw(st.sampled_from([1, 400]))), rng.integers(len(kinds))] = stray
    text, delimiter = io.StringIO(), draw(st.sampled_from(",;\t"))
    writer = csv.writer(text, delimiter=delimiter, lineterminator=draw(st.sampled_from(["\n", "\r\n"])))
    writer.writerows([[f"c{at}" for at in range(len(kinds))], *rows])
    lines = text.getvalue().splitlines(keepends=True)
    for extra in draw(
        st.lists(st.sampled_from(["\n", delimiter * (len(kinds) - 1) + "\n", "A note\n", '"\n']), max_size=2)
    ):
        lines.insert(draw(st.sampled_from([0, 280, len(lines)])), extra)
    return "".join(lines).encode()


def outcome_of(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = mw.read(path, **options)
        except mw.MatchworkError as error:
            return pd.DataFrame(), str(error)
    return table, (table.attrs, [str(warning.message) for warning in caught])


@settings(max_examples=3 * settings().max_examples)
@given(
    large_files(),
    st.sampled_from([{}, {}, {"columns": "c0"}, {"decimal": ","}, {"missing_words": ["1", "-"]}]),
)
def test_the_fast_path_equals_the_careful_one(tmp_path_factory, content, options):
    (path := tmp_path_factory.getbasetemp() / "large.csv").write_bytes(content)
    with (
        mock.patch.object(delimited, "_WORTH_MAPPING", 0),
        mock.patch.multiple(splitters, _BLOCK_BYTES=300, _WORTH_COMPILING=0),
    ):
        fast, said = outcome_of(path, **options)
    with (
        mock.patch.object(delimited, "split_ends", side_effect=grid.IrregularError),
        mock.patch.object(cells, "quickly_typed", return_value=None),
    ):
        careful, expected = outcome_of(path, **options)
    pd.testing.assert_frame_equal(fast, careful, check_exact=True)
    # The fast path reads the ends first, so it may refuse a file with an open quote for another fault.
    assert said == expected or ("never closed" in expected and isinstance(said, str))


def test_a_clean_file_takes_the_fast_path_throughout(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": [f"P{row}" for row in range(2000)], "w": rng.integers(2, size=2000)})
    table = table.assign(x=rng.normal(size=2000).round(3), y=np.where(table.w, np.nan, rng.normal(size=2000)))
    (tmp_path / "a.csv").write_text(f"A title\n{table.to_csv(index=False)}Source: none\n")
    with (
        mock.patch.object(cells._Column, "of", side_effect=AssertionError),
        mock.patch.object(delimited, "require_memory", side_effect=AssertionError),
    ):
        pd.testing.assert_frame_equal(mw.read(tmp_path / "a.csv"), table, check_exact=True)
    assert 2 * quick_rows._END_LINES < 560


PIECES = [
    *STRAY,
    *(cell for kind in PLAIN for cell in kind),
    *',,,;\t|"\n\n\n\r\0\ufeff',
    "sep=",
    "w",
    "y",
    "٣",
    "²",
]
PIECES += [
    "01/02/2020",
    "31.12.99",
    "25:61",
    "12:30",
    "0000-00-00",
    "9999-12-31 23:59Z",
    "9 days",
    "1e",
    "(1)",
]


@pytest.mark.parametrize(
    "contents",
    [
        st.binary(max_size=200),
        st.lists(st.sampled_from(PIECES), max_size=60).map(lambda pieces: "".join(pieces).encode()),
        st.lists(st.lists(st.sampled_from(PIECES), min_size=2, max_size=2), max_size=8).map(
            lambda rows: "\n".join(["w;x", *map(";".join, rows)]).encode()
        ),
    ],
    ids=["bytes", "pieces", "rows"],
)
@settings(max_examples=5 * settings().max_examples, deadline=60_000)
@given(st.data())
def test_any_text_gives_a_table_or_our_own_error(tmp_path_factory, contents, data):
    (path := tmp_path_factory.getbasetemp() / "fuzzed.csv").write_bytes(data.draw(contents))
    table, said = outcome_of(path)
    # That wording is for a library's exception, which for plain text would be a fault of ours.
    assert "seems damaged" not in str(said) or path.read_bytes()[:2] == b"PK" or format_of(path) != "text"
    with suppress(mw.MatchworkError):
        mw.match(table.assign(arm=np.arange(len(table)) % 2), treatment="arm", covariates=list(table))


VALUES = st.recursive(
    st.sampled_from(
        [
            "1",
            "0",
            "-1",
            "2.5",
            "1e999",
            "9" * 30,
            "None",
            "True",
            "''",
            "'a + b'",
            "auto",
            "inf",
            "x",
            "propensity",
            "b''",
            "1j",
        ]
    ),
    lambda inner: (
        st.builds("[{}, {}]".format, inner, inner)
        | st.builds("{{{}: {}}}".format, inner, inner)
        | st.builds("score({})".format, inner)
    ),
    max_leaves=4,
)
CALLS = st.builds(
    lambda entry, values: (entry.kind, f"{entry.name}({', '.join(values)})"),
    st.sampled_from([entry for entry in registry().entries if entry.built_in]),
    st.lists(VALUES, max_size=5),
)
TOKENS = st.lists(
    st.sampled_from(
        [*"()[]{},=:.'\"-*\\ \n\0#", "nearest", "m", "1", "lambda", "(" * 300, "-" * 5000, "\ud800"]
    )
)


@settings(max_examples=10 * settings().max_examples, deadline=60_000)
@given(CALLS | st.tuples(st.sampled_from(list(KINDS)), st.text() | TOKENS.map("".join)))
def test_any_spec_gives_a_component_or_our_own_error(call):
    kind, spec = call
    try:
        component = resolve(kind, spec)
    except mw.SpecError:
        return
    assert all(hasattr(component, member) for member in KINDS[kind].members)
