"""The workbook, read back with openpyxl."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_allclose

import spatweedie as spt
from tests.portfolios import GRAPH, model, policies

FIXED = {"lambda1": 0.5, "lambda2": 3.0}


@pytest.fixture(scope="module")
def fit():
    return model(policies(), "loss ~ cover * fuel + age").fit(**FIXED)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tariff.xlsx"


def rows_of(sheet):
    return {row[0]: row[1:] for row in sheet.values}


def test_the_sheets_hold_the_tariff(fit, path):
    tables = fit.rating_tables(base="exposure", rebalance=True, alpha=0.1)
    territories = fit.territories(3)
    fit.to_excel(path, tables=tables, territories=territories)
    book = openpyxl.load_workbook(path)
    own = {"cover": "cover", "fuel": "fuel", "age": "age", "cover x fuel": "cover:fuel"}
    assert book.sheetnames == ["Summary", "Base rate", *own, "Areas", "Territories"]
    for sheet, name in (own | {"Areas": "area"}).items():
        header, *rows = book[sheet].values
        expected, n = tables[name].reset_index(), tables[name].index.nlevels
        assert list(header[: n + 6]) == list(expected)
        assert [list(row[:n]) for row in rows] == expected.iloc[:, :n].to_numpy().tolist()
        assert_allclose(np.array([row[n : n + 6] for row in rows], dtype=float), tables[name])

    base = rows_of(book["Base rate"])
    assert_allclose(base["Base rate per unit of exposure"][0], tables.base_rate)
    assert base["Off-balance included in the base rate"][0] == "yes"
    assert base["cover"][0] == tables.base_levels["cover"]
    assert "never both" in base["Areas, Territories"][0]
    assert "Interpolate" in base["A number between two rows"][0]
    assert "90%" in base["ci_lower, ci_upper"][0]
    assert [row[-1] for row in book["Areas"].values] == ["territory", *territories.labels]
    assert_allclose(list(rows_of(book["Territories"]).values())[1:], territories.table)
    summary = rows_of(book["Summary"])
    for name in fit.params.index:
        assert_allclose(summary[name][:2], [fit.params[name], fit.bse[name]])


def test_an_interaction_is_also_a_grid(fit, path):
    fit.to_excel(path)
    header, *rows = (row[9:] for row in openpyxl.load_workbook(path)["cover x fuel"].values)
    grid = fit.rating_tables()["cover:fuel"].relativity.unstack()
    assert header == ("cover by fuel", "diesel", "petrol")
    assert_allclose([row[1:] for row in rows[:3]], grid)


def test_ids_keep_their_zeros_and_labels_stay_text(path):
    labels = ["=1+1", "<script>", "50%_&", "007", "http://a.invalid", "<r>&</r>", "{=A1}"]
    rows = policies().assign(cover=np.resize(labels, 2000))
    model(rows, "loss ~ cover").fit(**FIXED).to_excel(path)
    book = openpyxl.load_workbook(path)
    assert [cell.value for cell in book["cover"]["A"][1:]] == sorted(labels)
    assert [cell.value for cell in book["Areas"]["A"][1:]] == list(GRAPH.ids)
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)


def test_sheet_names_are_made_legal_and_distinct(path):
    rows, long = policies(), "a name that is much too long for a sheet"
    names = ["summary", "a/b [c]?", f"{long} 1", f"{long} 2"]
    rows[names] = np.random.default_rng(0).integers(0, 3, (len(rows), 4))
    model(rows, "loss ~ " + " + ".join(f"Q({n!r})" for n in names)).fit(**FIXED).to_excel(path)
    sheets = openpyxl.load_workbook(path).worksheets[2:-1]
    assert [sheet["A1"].value for sheet in sheets] == names


def test_a_plain_fit_has_no_areas_and_an_offset_is_stated(path):
    model(policies(), "loss ~ 1", area=None, graph=None, offset="x").fit().to_excel(path)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Summary", "Base rate"]
    assert book["Base rate"]["A1"].value.endswith("exp(offset)")


def test_a_loaded_fit_writes_the_same_workbook(fit, path, tmp_path):
    fit.save(tmp_path / "fit.spt")
    spt.load(tmp_path / "fit.spt").to_excel(tmp_path / "loaded.xlsx")
    fit.to_excel(path)
    books = map(openpyxl.load_workbook, (path, tmp_path / "loaded.xlsx"))
    first, second = ([list(sheet.values) for sheet in book] for book in books)
    assert first == second


def test_a_failed_export_leaves_the_old_file_whole(fit, path, monkeypatch):
    close = xlsxwriter.Workbook.close

    def fill_the_disk(workbook):
        close(workbook)
        raise OSError("No space left on device")

    path.write_bytes(b"last year's tariff")
    monkeypatch.setattr(xlsxwriter.Workbook, "close", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        fit.to_excel(path)
    assert path.read_bytes() == b"last year's tariff"
    assert list(path.parent.iterdir()) == [path]


def test_bad_arguments_are_refused(fit, path):
    plain = model(policies(), area=None, graph=None).fit()
    for target, keywords, message in [
        (path.with_suffix(".xls"), {}, r"End the name in \.xlsx"),
        (path / "deeper.xlsx", {}, "does not exist"),
        (path, {"tables": {"cover": pd.DataFrame()}}, "rating_tables"),
        (path, {"tables": plain.rating_tables()}, "another fit"),
        (path, {"territories": 3}, r"what territories\(\) returns"),
    ]:
        with pytest.raises(spt.InputError, match=message):
            fit.to_excel(target, **keywords)
    assert not path.exists()
