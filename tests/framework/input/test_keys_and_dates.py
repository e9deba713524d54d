"""Keys keep their exact values, dates count in days, and ordered categories keep their order."""

import datetime
import decimal

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import matchwork as mw
from helpers import easy_study, matched, numbers, pair_set, run

DATA = easy_study(120)
HOUSEHOLD = np.arange(120) % 8
LONG = [1234567890123456000 + int(number) for number in HOUSEHOLD]
EXACT = {"matcher": "nearest(exact=key)", "missing": "drop"}
KEYS = {
    "int64": LONG,
    "uint64": np.array(LONG, dtype=np.uint64) * np.uint64(1) + np.uint64(9 * 10**18),
    "text": list(map(str, LONG)),
    "huge": [10**30 + int(number) for number in HOUSEHOLD],
    "decimal": list(map(decimal.Decimal, LONG)),
    "zeros": ["0" * number + "7" for number in HOUSEHOLD],
    "mostly numbers": [f"25.1{'0' * number}" if number else "V45" for number in HOUSEHOLD],
    "unreadable dates": [f"01/0{number + 1}/2020" for number in HOUSEHOLD],
    "nanoseconds": pd.Timestamp("2020").as_unit("ns")
    + pd.to_timedelta(HOUSEHOLD + 10**17 * (HOUSEHOLD > 0), "ns"),
}


@pytest.mark.parametrize("key", KEYS.values(), ids=KEYS)
def test_a_key_never_passes_through_a_float(key):
    assert run(DATA.assign(key=key), **EXACT).equals(run(DATA.assign(key=HOUSEHOLD), **EXACT))
    options = {"matcher": "none", "estimand": "regression('w + C(key)')"}
    by_key, expected = (
        run(DATA.assign(key=one), **options).estimate.sel(term="w") for one in (key, HOUSEHOLD)
    )
    assert by_key.item() == pytest.approx(expected.item())


@pytest.mark.parametrize("frame", [dict, pl.DataFrame, pa.table, "parquet", "csv"])
def test_long_integers_with_gaps(frame, tmp_path):
    columns = {**DATA.to_dict("list"), "key": [None, *LONG[1:]]}
    if isinstance(frame, str):
        getattr(pl.DataFrame(columns), f"write_{frame}")(tmp_path / "a")
    table = mw.read(tmp_path / "a") if isinstance(frame, str) else frame(columns)
    result = mw.estimate(table, outcome="y", treatment="w", covariates=["x0", "x1"], **EXACT)
    assert numbers(result) == pytest.approx(numbers(run(DATA.assign(key=HOUSEHOLD)[1:], **EXACT)))


def test_a_key_that_is_read_as_a_quantity_still_names_its_fault():
    with pytest.raises(mw.DataError, match="holds numbers, except"):
        run(DATA.assign(key=["refused", *map(str, range(119))]), matcher="nearest(caliper={key: 1})")


def test_the_public_long_ids(public_data):
    table = mw.read(public_data / "awkward" / "long_ids.csv")
    for data in (table, table.astype({"hh": str})):
        assert round(run(data, matcher="nearest(exact=hh)", outcome_model="none").estimate.item(), 2) == 1.00


@pytest.mark.parametrize("name", ["ids.csv", "ids.xlsx"])
def test_the_public_codes_stay_as_written(public_data, name):
    path = public_data / "awkward" / name
    table, text = mw.read(path), (pd.read_csv if name.endswith("csv") else pd.read_excel)(path, dtype=str)
    for key in {"zip", "icd", "plate"} & set(text):
        design = matched(table, matcher=f"nearest(exact={key})")
        assert pair_set(design) == pair_set(
            matched(table.assign(k="k" + text[key]), matcher="nearest(exact=k)")
        )
        rows = mw.matched_data(design)
        assert rows[key].tolist() == text[key][rows.index].tolist()
    as_number = run(table.assign(zip=text.zip.astype(float)), covariates=["x", "zip"])
    assert numbers(run(table, covariates=["x", "zip"])) == pytest.approx(numbers(as_number))


@pytest.mark.parametrize("mark", ".,")
def test_labels_go_out_as_they_came_in(tmp_path, command, mark):
    labels = [f"{row // 2}{mark}5{'0' * (row % 2)}" for row in range(120)]
    DATA.assign(id=labels, x2=labels).to_csv(tmp_path / "a.csv", sep=";", decimal=mark, index=False)
    roles = ("--outcome", "y", "--treatment", "w", "--covariates", "x0,x2", "--id", "id")
    assert command("estimate", tmp_path / "a.csv", *roles, "--pairs", tmp_path / "pairs.csv")[0] == 0
    assert pd.read_csv(tmp_path / "pairs.csv", dtype=str).unit.tolist() == list(np.array(labels)[DATA.w == 1])
    table = mw.read(tmp_path / "a.csv")
    assert table.x2.tolist() == labels
    assert numbers(run(table)) == pytest.approx(numbers(run(DATA.assign(x2=np.arange(120) // 2))))


DAYS = pd.Series(pd.Timestamp("1958-01-01") + pd.to_timedelta(np.arange(120) * 37 % 1000, "D"))
MONTHS = DAYS.dt.to_period("M")
BY_DAY = {"covariates": ["x0", "day"], "matcher": "nearest(caliper={day: 45})"}
DATES = {
    "date objects": DAYS.dt.date,
    "datetime objects": DAYS.astype(object),
    "ISO text": DAYS.dt.strftime("%Y-%m-%d"),
    "ISO text with zones": (DAYS + pd.Timedelta(hours=2))
    .dt.strftime("%Y-%m-%dT%H:%M+02:00")
    .mask(DATA.w == 1, DAYS.dt.strftime("%Y-%m-%d %H:%MZ")),
    "month names": DAYS.dt.strftime("%B %d, %Y"),
    "day first": DAYS.dt.strftime("%d/%m/%Y %I:%M %p"),
    "Arrow dates": DAYS.dt.date.astype(pd.ArrowDtype(pa.date32())),
    "Arrow times": DAYS.astype(pd.ArrowDtype(pa.timestamp("ms"))),
    "periods": DAYS.dt.to_period("D"),
    "period objects": DAYS.dt.to_period("D").astype(object),
    "spans": (DAYS - DAYS.min()).astype(object),
}


@pytest.mark.parametrize("day", DATES.values(), ids=DATES)
def test_every_form_of_date_counts_in_days(day):
    for options in (BY_DAY, {"matcher": "nearest(exact=month)"}):
        month = day.groupby(MONTHS.dt.year).transform("first")
        found = run(DATA.assign(day=day.mask(DATA.index == 5), month=month), missing="drop", **options)
        days = (DAYS - DAYS.min()).dt.days.mask(DATA.index == 5)
        expected = run(DATA.assign(day=days, month=MONTHS.dt.year), missing="drop", **options)
        assert numbers(found) == pytest.approx(numbers(expected))


def test_other_frames_months_and_times_of_day():
    expected, roles = numbers(run(DATA.assign(day=DAYS), **BY_DAY)), {"outcome": "y", "treatment": "w"}
    for frame in (
        pl.from_pandas(DATA).with_columns(day=pl.Series(list(DAYS.dt.date))),
        pa.table(DATA.assign(day=DAYS.dt.date)),
    ):
        assert numbers(mw.estimate(frame, **roles, **BY_DAY)) == pytest.approx(expected)
    assert run(DATA.assign(day=MONTHS), **BY_DAY).equals(run(DATA.assign(day=MONTHS.dt.start_time), **BY_DAY))
    clock = [datetime.time(row % 24, 30) for row in range(120)]
    for times in (clock, [time.isoformat("minutes") for time in clock]):
        found = matched(DATA.assign(x2=times)).sample.numeric("x2")
        assert found == pytest.approx((np.arange(120) % 24 + 0.5) / 24)


@pytest.mark.parametrize(("form", "frequency"), [("td", "D"), ("tc", "D"), ("tm", "M"), ("tq", "Q")])
def test_statas_dates_and_periods(tmp_path, form, frequency):
    starts = DAYS.dt.to_period(frequency).dt.start_time
    DATA.assign(day=starts).to_stata(tmp_path / "a.dta", convert_dates={"day": form})
    assert mw.read(tmp_path / "a.dta").day.tolist() == starts.tolist()


def test_spss_dates_and_times(tmp_path):
    table = pd.DataFrame(
        {"day": [datetime.date(2020, 1, 31), None], "at": [datetime.time(6), datetime.time(18)]}
    )
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"))
    found = mw.read(tmp_path / "a.sav")
    assert (found.day[0], found.day.isna()[1], found["at"][1]) == (
        pd.Timestamp("2020-01-31"),
        True,
        pd.Timedelta("18h"),
    )


@pytest.mark.parametrize("written", ["01/02/2020", "1-2-2020", "01/02/20"])
def test_an_option_settles_day_and_month(tmp_path, command, written):
    DATA.assign(day=[written, written.replace("1", "3")] * 60).to_csv(tmp_path / "a.csv", index=False)
    first = [mw.read(tmp_path / "a.csv", dayfirst=flag).day[0] for flag in (True, False)]
    assert first == [pd.Timestamp("2020-02-01"), pd.Timestamp("2020-01-02")]
    arguments = ("balance", tmp_path / "a.csv", "--treatment", "w", "--covariates", "day")
    assert "--day-first" in command(*arguments)[2]
    assert command(*arguments, "--month-first")[0] == 0


GRADES = pd.Categorical.from_codes(np.arange(120) % 3, ["low", "medium", "high", "unused"], ordered=True)


@pytest.mark.parametrize("source", ["frame", "arrow", "parquet", "sav"])
def test_an_ordered_category_keeps_its_order(source, tmp_path):
    table = DATA.assign(g=GRADES, y=1.0 * GRADES.codes)
    if source == "arrow":
        table = pa.table(table).to_pandas(types_mapper=pd.ArrowDtype)
    elif source == "parquet":
        table.to_parquet(tmp_path / "a")
    elif source == "sav":
        about = {
            "variable_value_labels": {"g": dict(enumerate(GRADES.categories))},
            "variable_measure": {"g": "ordinal"},
        }
        pyreadstat.write_sav(table.assign(g=GRADES.codes), str(tmp_path / "a"), **about)
    table = mw.read(tmp_path / "a") if (tmp_path / "a").exists() else table
    matrix = formulaic.model_matrix(
        "C(g, contr.poly)", pd.DataFrame({"g": GRADES.remove_unused_categories()})
    )
    result = run(table, matcher="none", estimand="regression('C(g, contr.poly)')")
    assert result.estimate.values == pytest.approx(np.linalg.lstsq(matrix, 1.0 * GRADES.codes)[0], abs=1e-9)
    assert list(mw.balance(matched(table, covariates="g")).covariate) == ["g=low", "g=medium", "g=high"]


def test_a_quadratic_form_keeps_its_rows_in_text_order():
    options = {
        "covariates": ["x0", "g"],
        "matcher": f"nearest(metric=quadratic_form({np.diag([1, 9, 0, 0]).tolist()}))",
    }
    assert pair_set(matched(DATA.assign(g=GRADES), **options)) == pair_set(
        matched(DATA.assign(g=list(GRADES)), **options)
    )
