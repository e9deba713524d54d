"""Table 1, the score's coefficients, and tables in every format."""

import csv
import html
import io
import re
import shutil
import subprocess
import sys

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.weightstats import DescrStatsW

import matchwork as mw
from helpers import easy_study, matched, run
from matchwork._cli import printing

HOSTILE = ["<script>", "=1+1", "50%_a&b"]


def figures(cell):
    return [float(number.replace(",", "")) for number in re.findall(r"-?\d+(?:,\d{3})*(?:\.\d+)?", cell)]


@pytest.mark.parametrize("matcher", ["greedy", "nearest(3)", "ipw"])
def test_table_one_is_an_independent_calculation(table, matcher):
    data = table.assign(cost=np.exp(2 * table.z), flag=table.z > 0)
    design = matched(data, covariates=["x", "cost", "group"], matcher=matcher)
    rows = {row[0]: row[1:] for row in mw.table_one(design, columns="flag", digits=6).rows}
    for column, part in ((0, data.assign(weight=1.0)), (3, mw.matched_data(design))):
        for at, arm in enumerate((part[part.w == 1], part[part.w == 0]), column):
            x = DescrStatsW(arm.x, arm.weight)
            sd = np.sqrt(np.cov(arm.x, aweights=arm.weight))
            assert figures(rows["x, mean (SD)"][at]) == pytest.approx([x.mean, sd], abs=1e-6)
            quartiles = DescrStatsW(arm.cost, arm.weight).quantile([0.5, 0.25, 0.75]).values
            assert figures(rows["cost, median [IQR]"][at]) == pytest.approx(quartiles, abs=1e-6)
            for label, is_in in (("b", arm.group == "b"), ("flag, n (%)", arm.flag)):
                share = np.average(is_in, weights=arm.weight)
                count, percent = figures(rows[label][at])
                assert abs(count - share * len(arm)) <= 0.5 + 1e-9
                assert percent == pytest.approx(100 * share, abs=0.051)
    differences = mw.balance(design).normalised_difference
    for label, name in (("x, mean (SD)", "x"), ("b", "group=b")):
        assert list(map(float, rows[label][2::3])) == pytest.approx(
            differences.sel(covariate=name).values, abs=0.005
        )


def test_table_one_uses_the_files_labels_and_shows_dates(tmp_path):
    data = easy_study(60).assign(sex=np.resize([0, 1], 60), day=pd.Timestamp("2020-01-31"))
    options = {"value_labels": {"sex": {0: "Man", 1: "Woman"}}, "variable_labels": {"x0": "Age in years"}}
    data.to_stata(tmp_path / "a.dta", **options)
    design = matched(mw.read(tmp_path / "a.dta"), covariates=["x0", "sex", "day"], matcher="none")
    one = mw.table_one(design, labels={"sex": "Sex"})
    assert [row[0] for row in one.rows[1:5]] == ["Age in years, mean (SD)", "Sex, n (%)", "Man", "Woman"]
    assert (one.indented, one.rows[-1][1]) == ({3, 4}, "2020-01-31 [2020-01-31, 2020-01-31]")
    with pytest.raises(mw.SpecError, match="medians names 'sex'"):
        mw.table_one(design, medians="sex")


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("formula", [None, "x + I(x ** 2) + group"])
def test_the_coefficients_are_those_of_statsmodels(table, link, formula):
    data = table.assign(z=1e4 + 50 * table.z)
    design = matched(
        data, covariates=["x", "z", "group"], matcher=f"ipw(propensity({link}, formula={formula!r}))"
    )
    theirs = getattr(smf, link)(f"w ~ {formula or 'x + z + group'}", data).fit(disp=0, tol=1e-12)
    ours = mw.score_coefficients(design).to_dataframe().sort_values("estimate")
    order = theirs.params.sort_values().index
    for name, expected in (
        ("estimate", theirs.params),
        ("std_error", theirs.bse),
        ("p_value", theirs.pvalues),
    ):
        assert ours[name].values == pytest.approx(expected[order].values, rel=1e-5)


def test_coefficients_under_weights_redundancy_and_rare_categories(table):
    data = table.assign(s=1 + table.index % 3, twice=2 * table.x, rare=1 * (table.index == table.w.idxmin()))
    rest = data[data.rare == 0]
    theirs = smf.glm("w ~ x", rest, family=sm.families.Binomial(), var_weights=rest.s).fit(cov_type="HC0")
    found = mw.score_coefficients(
        matched(data, covariates=["x", "twice", "rare"], matcher="ipw", weights="s")
    )
    assert found.estimate.values == pytest.approx([*theirs.params, np.nan, np.nan], nan_ok=True)
    assert found.std_error.values[:2] == pytest.approx(theirs.bse.values, rel=1e-5)
    assert mw.summary(found).rows[2][:2] == ("twice", "omitted")
    with pytest.raises(mw.SpecError, match="no score with coefficients"):
        mw.score_coefficients(matched(table))


def test_specifications_side_by_side(table):
    results = {"A": run(table), "B": run(table, matcher="greedy", estimand="regression(w)")}
    shown = mw.summary(
        results, side_by_side=True, digits=3, caption="Mine", labels={"att": "Effect"}, notes=False
    )
    assert (shown.title, shown.header, shown.notes) == ("Mine", ("", "A", "B"), ())
    assert shown.rows[0] == ("Effect", f"{results['A'].estimate.item():.3f}", "")
    assert shown.rows[7] == ("", "", f"({results['B'].std_error.sel(term='w').item():.3f})")
    for options in ({"digits": -1}, {"side_by_side": True}, {"labels": ["a"]}):
        with pytest.raises(mw.SpecError):
            mw.summary(results["A"], **options)


@pytest.fixture
def hostile(table):
    data = table.rename(columns={"x": HOSTILE[0]}).assign(
        group=table.group.map(dict(zip("abc", HOSTILE, strict=True)))
    )
    design = matched(data, covariates=[HOSTILE[0], "group"])
    return mw.table_one(design, caption=HOSTILE[1]), mw.summary(
        dict.fromkeys(HOSTILE, run(design)), side_by_side=True
    )


def test_labels_stay_text_in_every_format(hostile, tmp_path):
    for shown in hostile:
        for suffix in ("csv", "xlsx", "docx", "html", "md"):
            shown.save(tmp_path / f"t.{suffix}")
        sheet = [cell for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for cell in row]
        word = [cell.text for row in docx.Document(tmp_path / "t.docx").tables[0].rows for cell in row.cells]
        for cells in ([str(cell.value) for cell in sheet if cell.data_type == "s"], word):
            assert set(HOSTILE) <= {cell.strip() for cell in cells}
        assert all(cell.data_type != "f" for cell in sheet)
        assert "'=1+1" in sum(csv.reader((tmp_path / "t.csv").read_text().splitlines()), [])  # noqa: RUF017
        page, markdown = ((tmp_path / f"t.{suffix}").read_text() for suffix in ("html", "md"))
        assert "<script" not in page
        assert all(html.escape(text) in page for text in HOSTILE)
        assert (r"\<script\>" in markdown, r"50%\_a\&b" in markdown) == (True, True)
        assert r"50\%\_a\&b" in shown.to_latex()
    with pytest.raises(mw.SpecError, match="must end in"):
        shown.save(tmp_path / "t.pdf")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_latex_compiles_and_fits(hostile, catheter, tmp_path):
    roles = {name: value for name, value in catheter[1].items() if name != "outcome"}
    data = catheter[0].assign(day=pd.to_datetime(catheter[0].sadmdte, unit="D"))
    design = mw.match(data, **roles, matcher="ipw")
    tables = [
        *hostile,
        mw.table_one(design, columns="day", labels={"age": "\u03bc \u2265 \xe9"}),
        mw.summary(mw.balance(design)),
    ]
    body = "".join(shown.to_latex(f"t:{at}") for at, shown in enumerate(tables))
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, re.findall("Overfull.*|Float too large.*", done.stdout)) == (0, [])


def test_a_notebook_shows_tables(table, tmp_path):
    design = matched(table, matcher="greedy(metric=propensity)")
    mw.save(mw.balance(design), tmp_path / "b.nc")
    for value in (design, mw.balance(design), mw.load(tmp_path / "b.nc"), mw.score_coefficients(design)):
        assert value._repr_html_() == mw.summary(value).to_html()
    assert "xarray" in mw.balance(design).sel(sample="after")._repr_html_()


def test_the_methods_paragraph_says_what_was_run(table, tmp_path):
    design = matched(
        table.assign(x=table.x.mask(table.index < 3)), matcher="nearest(2, exact=group)", missing="drop"
    )
    mw.report(design, run(design), tmp_path / "r.html")
    page = " ".join((tmp_path / "r.html").read_text().split())
    for words in (
        "3 dropped (missing or infinite value).",
        "after 3 incomplete rows were dropped",
        "(m = 2), on the Mahalanobis distance, with exact agreement on group.",
        "corrected by linear regression (Abadie and Imbens 2011)",
    ):
        assert words in page


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_report_in_a_browser(table, tmp_path):
    from playwright.sync_api import sync_playwright

    attack = "<script>document.title='run'</script>" + "x" * 80
    design = matched(table.rename(columns={"x": attack}), covariates=[attack, "group"], matcher="ipw")
    mw.report(design, run(design, inference="m_estimation"), tmp_path / "r.html")
    with sync_playwright() as tools:
        browser, fetched = tools.chromium.launch(executable_path=shutil.which("chromium")), []
        page = browser.new_page(viewport={"width": 375, "height": 800})
        page.on("request", lambda request: fetched.append(request.url[:5]))
        page.goto((tmp_path / "r.html").as_uri())
        assert (page.title(), set(fetched) - {"data:"}) == ("Effect of w on y", {"file:"})
        assert "Table 1" in page.locator("h2").all_inner_texts()
        assert attack in page.inner_text("body")
        assert page.evaluate("document.images.length > 2 && [...document.images].every(i => i.naturalWidth)")
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        page.set_viewport_size({"width": 672, "height": 1000})
        page.emulate_media(media="print")
        assert page.evaluate("document.documentElement.scrollWidth") == 672


def test_table_one_of_several_arms_and_incomplete_columns(table, command, tmp_path):
    data = table.assign(cost=table.y.mask(table.index < 6))
    design = matched(data, treatment="group", reference="b")
    one = mw.table_one(design, columns="cost", digits=6)
    assert one.header[1:5] == ("a", "c", "b", "SMD")
    cost, missing = ([figures(cell)[0] for cell in row[1:4]] for row in one.rows[-2:])
    assert cost == pytest.approx(data.groupby("group").cost.mean()[["a", "c", "b"]].values, abs=1e-6)
    assert sum(missing) == 6
    assert run(design).estimate.values == pytest.approx(
        run(data, treatment="group", reference="b").estimate.values
    )
    data.to_csv(tmp_path / "a.csv")
    assert (
        "c vs b"
        in command(
            "balance", tmp_path / "a.csv", "--treatment", "group", "--covariates", "x", "--reference", "b"
        )[1]
    )


def test_labelled_arms_keep_the_order_of_their_codes_and_a_reversed_label_is_pointed_out(table, tmp_path):
    labels = {"dose": {0: "none", 5: "low", 9: "high"}, "w": {0: "Yes", 1: "No"}}
    table.assign(dose=np.resize([0, 5, 9], len(table))).to_stata(tmp_path / "a.dta", value_labels=labels)
    data = mw.read(tmp_path / "a.dta")
    assert run(data, treatment="dose", reference=0).term.values.tolist() == ["low vs none", "high vs none"]
    with pytest.warns(mw.MatchworkWarning, match="labelled 'No'"):
        assert "treated (No)" in str(mw.summary(run(data)))


FOREIGN = "\u0394 income, \u03c3\u00b2, CO\u2082 in \u0141\u00f3d\u017a, \u0119 \u00fe \u4e2d"


def test_any_letter_compiles_in_latex(tmp_path):
    text = mw.Table("A", (), ("", "n"), ((FOREIGN, "1"),)).to_latex()
    assert r"$\Delta$ income" in text
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed")
    letters = "".join(map(chr, range(0xA0, 0x400)))
    text += mw.Table("B", (), ("", "n"), (("a", "1"),), (" ".join(letters),)).to_latex()
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(start + text + r"\end{document}", encoding="utf-8")
    ended = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True
    )
    assert re.findall(rb"^!.*", ended.stdout, re.MULTILINE) == []


@pytest.mark.parametrize(
    ("is_terminal", "expected"), [(False, "\u0141\u00f3d\u017a".encode()), (True, b"L\xf3dz")]
)
def test_letters_that_the_output_s_encoding_lacks(is_terminal, expected, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(stream, "isatty", lambda: is_terminal)
    monkeypatch.setattr(sys, "stdout", stream)
    printing.show("\u0141\u00f3d\u017a")
    assert stream.buffer.getvalue().strip() == expected


def test_table_one_as_csv_has_plain_negatives_and_an_infinite_difference(tmp_path):
    data = easy_study(77).assign(low=lambda d: d.x1 - 5, kind=lambda d: np.where(d.w, "a", "b"))
    mw.table_one(matched(data), columns=["low", "kind"], medians="x0").save(tmp_path / "one.csv")
    text = (tmp_path / "one.csv").read_text()
    assert ("'" in text, bool(re.search(r",-[45]\.\d+ \(", text)), "infinite" in text) == (False, True, True)
