import numpy as np
import pytest
import xarray as xr

import matchwork as mw
from helpers import easy_study, matched, run


def test_the_result_is_a_labelled_dataset():
    result = run(easy_study())
    assert type(result) is xr.Dataset
    assert result.estimate.dims == ("term",)
    assert {result[name].dims for name in ("std_error", "ci_low", "ci_high", "p_value")} == {
        ("inference", "term")
    }
    assert {result[name].dims for name in ("match_usage", "weight", "treated", "contribution")} == {("unit",)}
    assert result.validity.sel(inference="abadie_imbens") == "valid"
    assert result.covariance.item() == pytest.approx(result.std_error.sel(term="att").item() ** 2)


def test_pairs_and_matched_data_rebuild_the_estimate(table):
    table[["x", "z"]] = table[["x", "z"]].round()
    design = matched(table, matcher="nearest(m=2)")
    result = run(design, outcome_model="none")
    pairs, rows = mw.pairs(design), mw.matched_data(design)
    differences = table.y[pairs["unit"]].values - table.y[pairs["match"]].values
    assert np.average(differences, weights=pairs.weight) == pytest.approx(result.estimate.item())
    assert ((2 * rows.w - 1) * rows.weight * rows.y).sum() / rows.w.sum() == pytest.approx(
        result.estimate.item()
    )
    assert pairs.equals(mw.pairs(result))
    assert list(rows) == [*table, "weight"]


def test_matched_data_overwrites_no_column(table):
    design = matched(table.assign(weight=70))
    with pytest.raises(mw.DataError, match="already has 'weight'"):
        mw.matched_data(design)
    assert (mw.matched_data(design, weight="match_weight").weight == 70).all()


def test_a_saved_result_opens_whole(table, tmp_path):
    result = run(table)
    mw.save(result, tmp_path / "a.nc")
    mw.save(mw.load(tmp_path / "a.nc"), tmp_path / "a.nc")
    loaded = mw.load(tmp_path / "a.nc")
    assert loaded.identical(result)
    assert str(mw.summary(loaded)) == str(mw.summary(result))
    assert mw.pairs(loaded).equals(mw.pairs(result))


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_whole(table, tmp_path, monkeypatch, failure):
    path = tmp_path / "a.nc"
    mw.save(run(table), path)
    before = path.read_bytes()

    def half_write(target, _):
        target.write_text("half")
        raise failure

    monkeypatch.setattr(type(path), "write_bytes", half_write)
    with pytest.raises((mw.DataError, KeyboardInterrupt)):
        mw.save(run(table, estimand="ate"), path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_files_that_are_not_ours_are_refused(table, tmp_path):
    (tmp_path / "text.nc").write_text("hello")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    mw.save(run(table).assign_attrs(format_version=99), tmp_path / "future.nc")
    for name, message in [
        ("text", "not a result"),
        ("other", "not a result"),
        ("future", "Upgrade"),
        ("no", "no file"),
    ]:
        with pytest.raises(mw.DataError, match=message):
            mw.load(tmp_path / f"{name}.nc")


def test_summaries_keep_users_text_as_text(table):
    name = "<script>a_b|50%"
    summary = mw.summary(run(table.rename(columns={"y": name}), outcome=name))
    assert name in str(summary)
    assert "&lt;script&gt;" in summary._repr_html_()
    assert "<script>" not in summary._repr_html_()
    assert r"\<script\>a\_b\|50%" in summary.to_markdown()
    assert r"\textless{}script\textgreater{}a\_b\textbar{}50\%" in summary.to_latex()


def test_a_selection_can_be_summarised(table):
    result = run(table)
    assert str(mw.summary(result.sel(inference="abadie_imbens", term="att"))) == str(mw.summary(result))


@pytest.mark.parametrize(
    ("name", "controls", "mean"), [("nsw", 260, 4.55), ("nsw_psid", 2490, 21.55), ("nsw_cps", 15992, 14.85)]
)
def test_datasets(name, controls, mean):
    outcomes = mw.datasets.load(name).groupby("treat").re78
    assert outcomes.size().tolist() == [controls, 185]
    assert outcomes.mean().round(2).tolist() == [mean, 6.35]
