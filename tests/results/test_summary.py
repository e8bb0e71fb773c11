import csv
import io
import re
from xml.etree import ElementTree

import pytest
from statsmodels.iolib.summary import Summary

import spatweedie as spt
from tests.portfolios import model

HOSTILE = {"basic": "=1+1", "full": "<script>", "plus": "50%_&"}


@pytest.fixture(scope="module")
def hostile(data):
    """A summary whose labels and title are a formula, markup and LaTeX's own signs."""
    exog = data[["age", "x", "years"]].set_axis(HOSTILE.values(), axis=1).assign(const=1.0)
    res = spt.SpatialTweedie(data.rate.rename("@SUM($A$1)"), exog).fit()
    return res.summary(title=r"-2+\input{x}")


def value_of(label, text):
    return re.search(rf"{re.escape(label)} +(\S+)", text)[1]


def test_the_text_has_each_block_and_the_fits_numbers(fit):
    summary = fit.summary()
    assert isinstance(summary, Summary)
    assert [table.title for table in summary.tables] == [
        "Spatial Tweedie Double GLM Results",
        "Mean model (log link)",
        "Dispersion model (log link)",
        "Spatial effects",
    ]
    text = str(summary)
    assert max(map(len, text.splitlines())) <= 80
    for label, value in {
        "No. Observations:": "2000",
        "Variance Power:": f"{fit.var_power:.4f}",
        "Log-Likelihood:": f"{fit.llf:.1f}",
        "AIC:": f"{fit.aic:.1f}",
        "Covariance Type:": "HC0",
        "Areas without Rows:": "1",
        "Edges:": "31",
        "lambda2 (Laplacian):": "3",
    }.items():
        assert value_of(label, text) == value


def test_each_row_shows_its_coefficient_and_interval(fit):
    lines = [line.split() for line in str(fit.summary(alpha=0.1)).splitlines() if line]
    assert lines.count(["coef", "std", "err", "z", "P>|z|", "[0.05", "0.95]"]) == 2
    rows = {line[0]: line[1:] for line in lines}
    for name, (lower, upper) in fit.conf_int(0.1).iterrows():
        expected = fit.params[name], fit.bse[name], fit.tvalues[name], fit.pvalues[name]
        assert list(map(float, rows[name])) == pytest.approx([*expected, lower, upper], abs=5e-4)


def test_a_tiny_coefficient_is_not_shown_as_zero(data):
    res = model(data.assign(x=data.x * 1e9)).fit(lambda1=1, lambda2=1)
    assert float(value_of("\nx", str(res.summary()))) == pytest.approx(res.params["x"], 0.01, 0)


def test_a_plain_fit_has_no_spatial_block(data):
    text = str(model(data, area=None, graph=None, var_power=1.5).fit().summary())
    assert "Spatial" not in text
    assert "1.5 (fixed)" in text


def test_notes_count_dropped_rows_and_repeat_warnings(data):
    untidy = data.assign(x=data.x.where(data.index != "p3"))
    with pytest.warns(spt.ConvergenceWarning, match="maxiter=1"):
        res = model(untidy).fit(lambda1=1, lambda2=1, maxiter=1)
    text = " ".join(str(res.summary()).split())
    assert value_of("Converged:", text) == "False"
    assert "did not converge within maxiter=1" in text
    assert re.search(r"\b1 row\b.*missing", text)


def test_notes_say_which_penalties_were_selected(data):
    assert "lambda2 was selected by leave-one-out" in str(model(data).fit(lambda1=1).summary())


def test_labels_stay_text_in_html(hostile):
    page = ElementTree.fromstring(f"<div>{hostile._repr_html_()}</div>")
    assert page.find(".//script") is None
    cells = {"".join(cell.itertext()) for cell in page.iter() if cell.tag in ("th", "td")}
    assert {*HOSTILE.values(), "@SUM($A$1)"} <= cells
    assert all(text.count("$") < 2 for text in page.itertext())  # a pair would be mathematics


def test_labels_stay_text_in_latex(hostile):
    latex = hostile.as_latex()
    for escaped in r"50\%\_\&", "$<$script$>$", r"@SUM(\$A\$1)", r"\textbackslash{}input\{x\}":
        assert escaped in latex
    assert not re.search(r"(?<!\\)[%_#]", latex)


def test_labels_stay_text_in_csv_and_numbers_stay_numbers(hostile):
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(hostile.as_csv())) if row}
    assert {"'=1+1", "<script>", "50%_&", r"'-2+\input{x}"} <= rows.keys()
    assert rows["Dep. Variable:"][0] == "'@SUM($A$1)"
    assert float(rows["Likelihood:"][2]) < 0


def test_hostile_levels_reach_the_text_unchanged(data):
    res = model(data.assign(cover=data.cover.map(HOSTILE)), "loss ~ 0 + cover")
    summary = res.fit(lambda1=1, lambda2=1).summary()
    assert all(f"cover[{level}]" in str(summary) for level in HOSTILE.values())
    assert "cover[&lt;script&gt;]" in summary.as_html()
