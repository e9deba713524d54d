"""Every format, compressed or not, gives the table that was saved."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import matchwork as mw
from helpers import REFERENCE, matched, numbers, run
from matchwork import _optional
from matchwork._input.files import unpack
from writers import WRITERS

FORMATS = REFERENCE / "formats"
KEYS = [
    ["007", "07", "7"],
    ["1.1", "1.10", "2"],
    ["1E5", "100000", "2E3"],
    ["038.9", "38.9", "V45.1"],
    ["1234567890123456001", "1234567890123456002", "-1234567890123456002"],
    ["12345678901234567890001", "12345678901234567890002", "3"],
]


@st.composite
def awkward_tables(draw):
    rng, size = np.random.default_rng(draw(st.integers(0, 2**32 - 1))), draw(st.integers(36, 60))
    table = pd.DataFrame(
        {
            "w": np.arange(size) % 2,
            "y": rng.integers(-999, 999, size) / 8,
            "x": rng.integers(-999, 999, size) / 64,
            "key": np.resize(draw(st.sampled_from(KEYS)), size),
            "day": pd.Timestamp("1955-01-01") + pd.to_timedelta(rng.integers(25_000, size=size), "D"),
            "kind": pd.Categorical(rng.choice(["a b", "c,d", 'e"f', "None"], size)),
        }
    )
    for name in draw(st.lists(st.sampled_from(["y", "x", "key", "day", "kind"]), max_size=3)):
        table.loc[rng.integers(size), name] = None
    return table


@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=settings().max_examples // 8)
@given(awkward_tables())
def test_a_written_table_gives_the_estimate_of_the_frame(tmp_path_factory, suffix, table):
    path = tmp_path_factory.getbasetemp() / f"table.{suffix}"
    WRITERS[suffix](table, path)
    options = {"covariates": ["x", "day", "kind"], "matcher": "nearest(exact=key)", "missing": "drop"}
    found, expected = run(mw.read(path), **options), run(table, **options)
    assert numbers(found) == pytest.approx(numbers(expected), nan_ok=True)
    pairs = mw.pairs(found)
    assert (table.key[pairs.unit].values == table.key[pairs.match].values).all()


@pytest.mark.parametrize("suffix", WRITERS)
def test_only_the_named_columns_are_read(table, tmp_path, suffix):
    WRITERS[suffix](table, path := tmp_path / f"table.{suffix}")
    assert [name.lower() for name in mw.read(path, columns=["y", "X"])] in (["x", "y"], ["y", "x"])
    with pytest.raises(mw.DataError, match=r"Did you mean '(group|GROUP)'"):
        mw.read(path, columns="grop")


def test_the_command_reads_only_what_it_uses(table, tmp_path, command, monkeypatch):
    table.to_parquet(tmp_path / "table.parquet")
    read, tables = mw.read, []
    monkeypatch.setattr(
        mw, "read", lambda *given, **options: tables.append(read(*given, **options)) or tables[-1]
    )
    roles = ("--treatment", "w", "--covariates", "x", "--matcher", "nearest(exact=group)")
    command("estimate", tmp_path / "table.parquet", *roles, "--outcome", "y")
    command("balance", tmp_path / "table.parquet", *roles)
    assert [list(one) for one in tables] == [["x", "group", "w", "y"], ["x", "group", "w"]]


def test_what_r_saves():
    table = mw.read(FORMATS / "table.rds")
    assert table.equals(mw.read(FORMATS / "several.RData", sheet="table"))
    found = table.astype(object).where(table.notna(), None).to_dict("list")
    assert found["row.names"] == list("abcd")
    assert (found["w"], found["y"], found["scaled"]) == ([1, 0, 0, 1], [1.5, None, -2, 4], [1, 2, 3, 4])
    assert (found["name"], found["flag"]) == (["Köln", None, "NA", "b"], [1, None, 0, 1])
    assert (table.grade.cat.ordered, list(table.grade.cat.categories)) == (True, ["low", "medium", "high"])
    assert [str(day)[:10] for day in found["day"]] == ["2020-01-31", "None", "1959-12-31", "9999-12-31"]
    assert found["moment"][:2] == [pd.Timestamp("2020-01-31 12:30", tz="Europe/Paris"), None]
    assert found["stay"][1:3] == [None, pd.Timedelta(hours=36)]
    assert found["id"] == [1234567890123456001, None, 1234567890123456002, -1]
    assert found["race"] == ["white", "black", None, "white"]
    with pytest.raises(mw.DataError, match=r"several data frames: 'table', 'other'\."):
        mw.read(FORMATS / "several.RData")


@pytest.mark.parametrize("name", ["table.sas7bdat", "table.txt"])
def test_what_sas_and_write_table_save(name):
    found, expected = mw.read(FORMATS / name), mw.read(FORMATS / "table.rds")
    assert found.name[0] == "Köln"
    for column in ("w", "y", "day"):
        # Before pandas 3, a date past 2262 is read as a Python date.
        ours = found[column].astype("M8[us]") if expected[column].dtype.kind == "M" else found[column]
        pd.testing.assert_series_equal(ours, expected[column], check_dtype=False)


def test_the_public_samples(public_data):
    tables = [
        mw.read(public_data / "awkward" / name) for name in ("table.csv.gz", "table.rds", "write_table.txt")
    ]
    assert len({tuple(numbers(run(table))) for table in tables}) == 1


def test_an_extra_cell_between_commas_is_not_taken_for_a_row_name(tmp_path):
    (tmp_path / "a.csv").write_text("id,y\n1,2,5\n2,3,25\n3,1,5\n")
    with pytest.raises(mw.DataError, match="line 2 has 3 cells"):
        mw.read(tmp_path / "a.csv")


def test_codes_for_missing_values_are_honoured(tmp_path):
    table = pd.DataFrame({"age": [30.0, 99, 41]})
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), missing_ranges={"age": [99]})
    pyreadstat.write_dta(table.replace(99, "a"), str(tmp_path / "a.dta"), missing_user_values={"age": ["a"]})
    for name in ("a.sav", "a.dta"):
        assert mw.read(tmp_path / name).age.fillna(0).tolist() == [30, 0, 41]


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav, "partial", "dup_labels"])
def test_labels_that_do_not_name_each_code_once_are_reported(table, tmp_path, request, write):
    if isinstance(write, str):
        path = request.getfixturevalue("public_data") / "awkward" / f"{write}.dta"
    else:
        labels = {"g": {1: "a", 2: "b"} | ({3: "b"} if write is pyreadstat.write_sav else {})}
        write(table.assign(g=table.index % 3 + 1), str(path := tmp_path / "a"), variable_value_labels=labels)
    with pytest.warns(mw.MatchworkWarning, match="'g' stay numbers.*categorical=.*value_labels=False"):
        found = mw.read(path)
    with pytest.warns(mw.MatchworkWarning, match="'g' is matched as a number, though (it has|two of)"):
        matched(found, covariates=["x", "g"])
    for settled in ({"categorical": "g"}, {"value_labels": False}):
        assert "as a number" not in run(mw.read(path, **settled), covariates=["x", "g"]).record


def test_archives(table, tmp_path, monkeypatch):
    text, path = table.to_csv(index=False), tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (("__MACOSX/._a", "x"), ("a.csv", text), ("b.gz", gzip.compress(text.encode()))):
            archive.writestr(name, content)
    with pytest.raises(mw.DataError, match=r"several files: 'a.csv', 'b.gz'\."):
        mw.read(path)
    with pa.output_stream(tmp_path / "a.zst") as stream:
        stream.write(text.encode())
    assert mw.read(path, sheet="b.gz").equals(mw.read(tmp_path / "a.zst"))
    monkeypatch.setattr(unpack, "MAX_EXPANDED_BYTES", 1000)
    for file, options in ((path, {"sheet": "a.csv"}), (tmp_path / "a.zst", {})):
        with pytest.raises(mw.TooLargeError, match="expands to more than the limit"):
            mw.read(file, **options)


@pytest.mark.parametrize(
    ("suffix", "package"), [("rds", "rdata"), ("ods", "python-calamine"), ("por", "pyreadstat")]
)
def test_a_missing_reader_is_named_with_its_install_command(table, tmp_path, monkeypatch, suffix, package):
    WRITERS[suffix](table, path := tmp_path / f"table.{suffix}")
    monkeypatch.setattr(_optional, "find_spec", lambda name: None)
    with pytest.raises(mw.MatchworkError, match=f"`pip install {package}`"):
        mw.read(path)
