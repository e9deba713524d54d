"""Whatever `save` accepts, `load` opens whole."""

import decimal
import fractions

import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st

import matchwork as mw
from helpers import ROOT, easy_study, run

DATA = easy_study(12).assign(w=[0, 1] * 6, x0=[None, *range(11)])
ZONES = [
    None,
    "UTC",
    "Europe/Paris",
    # pandas 2 cannot itself use the zone files of dateutil 4.
    *([tz.gettz("America/New_York")] if int(pd.__version__.partition(".")[0]) >= 3 else []),
    tz.tzutc(),
    tz.tzoffset("x", -5400),
    tz.tzlocal(),
]
MOMENTS = st.datetimes(pd.Timestamp("1975").to_pydatetime(), pd.Timestamp("2035").to_pydatetime())
DECIMALS = st.integers(-9999, 9999).map(lambda number: decimal.Decimal(number).scaleb(-2))
SCALARS = [
    st.integers(),
    st.floats(),
    st.text(max_size=3),
    st.booleans(),
    st.none(),
    st.binary(max_size=3),
    st.uuids(),
]
SCALARS += [st.dates(), st.times(), MOMENTS, DECIMALS, st.fractions(), st.complex_numbers(), st.timedeltas()]


def labels(values):
    return st.lists(values, min_size=12, max_size=12)


def typed(values, dtype):
    return labels(values | st.none()).map(lambda some: pd.Index(pd.array(some, dtype=dtype)))


TIMES = st.builds(
    lambda some, zone: pd.DatetimeIndex(some, tz="UTC").tz_convert(zone),
    labels(MOMENTS | st.none()),
    st.sampled_from(ZONES),
)
FLAT = st.one_of(
    labels(st.one_of(SCALARS)).map(lambda some: pd.Index(some, dtype=object)),
    st.sampled_from(SCALARS[:7]).flatmap(labels).map(pd.Index),
    TIMES,
    TIMES.map(lambda times: times.tz_localize(None).to_period("Q")),
    TIMES.map(lambda times: times - times.min()),
    TIMES.map(lambda times: pd.IntervalIndex.from_arrays(times, times + pd.Timedelta("1D"))),
    *(typed(st.integers(0, 100), dtype) for dtype in ("Int8", "UInt64", "Float32", "int64[pyarrow]")),
    *(typed(st.text(max_size=3), dtype) for dtype in ("string", pd.ArrowDtype(pa.large_string()))),
    typed(st.booleans(), "boolean"),
    typed(DECIMALS, pd.ArrowDtype(pa.decimal128(6, 2))),
    typed(st.dates(), pd.ArrowDtype(pa.date32())),
    typed(st.times(), pd.ArrowDtype(pa.time64("us"))),
    typed(MOMENTS, pd.ArrowDtype(pa.timestamp("us", "Asia/Tokyo"))),
)
SIMPLE = TIMES | labels(st.text(max_size=2)).map(pd.Index) | labels(st.integers(0, 5)).map(pd.Index)
INDEXES = (
    FLAT
    | SIMPLE.map(pd.CategoricalIndex)
    | st.lists(SIMPLE, min_size=2, max_size=3).map(pd.MultiIndex.from_arrays)
)


def plain(index):
    return index.to_flat_index().astype(object)


@settings(max_examples=settings().max_examples // 2)
@given(INDEXES)
def test_any_saved_index_comes_back(tmp_path_factory, index):
    result, path = run(DATA.set_axis(index), missing="drop"), tmp_path_factory.getbasetemp() / "labels.nc"
    try:
        mw.save(result, path)
    except mw.DataError:
        assert index.dtype == object
        return
    loaded = mw.load(path)
    for dimension in ("unit", "dropped"):
        assert plain(loaded.indexes[dimension]).equals(plain(result.indexes[dimension]))
    assert loaded.contribution.values.tolist() == result.contribution.values.tolist()


def test_labels_that_could_not_come_back_are_refused(tmp_path):
    with pytest.raises(mw.DataError, match="Convert the index to text"):
        mw.save(run(DATA.set_axis([fractions.Fraction(1, 3)] * 12), missing="drop"), tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("name", "last"),
    [
        ("dateutil_zone", pd.Timestamp("2020-03-31", tz="Europe/Paris")),
        ("arrow_decimals", decimal.Decimal("11.50")),
    ],
)
def test_files_that_the_first_release_could_write_and_not_open(name, last):
    units = mw.load(ROOT / "tests" / "released" / "files" / f"{name}.nc").indexes["unit"]
    assert (len(units), units[-1], units.dtype != object) == (12, last, True)
