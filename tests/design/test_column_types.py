"""Every way to store a column gives the fit of plain NumPy columns."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import spatweedie as spt
from tests.comparisons import assert_same_fit, quick_fit
from tests.portfolios import model


def decimals(column):
    return column.map(lambda value: Decimal(repr(value))).astype(object)


def mixed(column):
    return decimals(column).where(column.index % 2 == 0, column.astype(object))


def arrow_dictionary(column):
    return pd.arrays.ArrowExtensionArray(pa.array(column.tolist()).dictionary_encode())


def with_unused(column):
    return pd.Categorical(column, ["!", *sorted(set(column)), "zzz"])


TEXT = [object, "string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string()), "category"]
WHOLE = ["int8", "uint8", "Int64", "UInt16", "int32[pyarrow]", "float32", "Float64", object]
REAL = ["Float64", "double[pyarrow]", object, pd.SparseDtype(float, 0.0), decimals, mixed]
CASES = [
    *((("cover", "fuel", "area"), kind) for kind in (*TEXT, arrow_dictionary, with_unused)),
    *((("age",), kind) for kind in (*WHOLE, decimals, mixed)),
    *((("loss", "x", "years"), kind) for kind in REAL),
]


def converted(data, names, kind):
    is_function = callable(kind) and not isinstance(kind, type)
    return data.assign(**{n: kind(data[n]) if is_function else data[n].astype(kind) for n in names})


@pytest.mark.parametrize(("names", "kind"), CASES)
def test_types_give_the_same_fit_and_predictions(data, clean, names, kind):
    typed = converted(data, names, kind)
    assert_same_fit(quick_fit(typed), clean)
    assert_allclose(clean.predict(typed), clean.fittedvalues)


@pytest.mark.parametrize(
    "kind", [bool, "boolean", "bool[pyarrow]", object, pd.SparseDtype(bool, False)]
)
def test_truth_values_are_a_factor(data, kind):
    found = quick_fit(data.assign(old=(data.age > 50).astype(kind)), "loss ~ old")
    assert found.params.index[1] == "old[T.True]"
    expected = quick_fit(data.assign(old=(data.age > 50) * 1.0), "loss ~ old")
    assert_same_fit(found, expected, names=False)


def test_arrow_decimals(data):
    data["loss"] = data.loss.round(2)
    cents = converted(data, ["loss"], decimals).astype({"loss": pd.ArrowDtype(pa.decimal128(9, 2))})
    assert_same_fit(quick_fit(cents), quick_fit(data))


def test_small_integers_do_not_wrap_around(data):
    formula = "loss ~ I(age * age) + np.abs(age - 50)"
    assert_same_fit(quick_fit(data.astype({"age": "uint8"}), formula), quick_fit(data, formula))


@pytest.mark.parametrize("kind", [float, "Int64", "Float64", object, "category", decimals])
def test_whole_numbers_name_their_levels_without_a_point(data, kind):
    data["doors"] = data.age % 3 + 2
    typed = converted(data, ["doors"], kind)
    typed.loc[0, "doors"] = None
    assert model(typed, "loss ~ C(doors)").exog_names[1:3] == ["C(doors)[T.3]", "C(doors)[T.4]"]


def test_a_categoricals_order_chooses_the_base_level(data):
    data["cover"] = pd.Categorical(data.cover, ["unused", "plus", "basic", "full"], ordered=True)
    assert model(data).exog_names[1:3] == ["cover[T.basic]", "cover[T.full]"]


def test_polars_frames(data, clean):
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({name: column.tolist() for name, column in data.items()})
    coded = frame.cast({"cover": pl.Categorical, "fuel": pl.Enum(["diesel", "petrol"])})
    for polars_frame in (frame, coded, frame.lazy()):
        assert_same_fit(quick_fit(polars_frame, exposure=frame["years"]), clean)
    assert_allclose(clean.predict(coded), clean.fittedvalues)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.to_dict("list"),
        lambda d: d.to_dict("records"),
        pd.DataFrame.to_records,
        pa.table,
    ],
)
def test_other_tables(data, clean, convert):
    assert_same_fit(quick_fit(convert(data)), clean)


@pytest.mark.parametrize("kind", [object, "string", "category"])
@pytest.mark.parametrize("name", ["loss", "years"])
def test_numbers_held_as_text_are_refused(data, name, kind):
    data[name] = pd.Series("1.234,50", data.index, dtype=kind)
    with pytest.raises(spt.InputError, match=f"{name}.* must hold numbers.*'1.234,50'.*decimal="):
        model(data)


def test_a_stray_word_among_numbers_is_refused(data):
    data["age"] = data.age.astype(object).mask(data.index == 3, "n/a")
    with pytest.raises(spt.InputError, match="age mixes numbers with text such as 'n/a'"):
        model(data)


@pytest.mark.parametrize(
    "start", [pd.Timestamp("2024-01-01"), datetime.date(2024, 1, 1), pd.Timedelta(1, "D")]
)
def test_dates_are_neither_numbers_nor_levels(data, start):
    data["start"] = [start + datetime.timedelta(int(days)) for days in data.age % 3]
    with pytest.raises(spt.InputError, match=r"start holds .* write C\(start\)"):
        model(data, "loss ~ start")
    found = quick_fit(data, "loss ~ C(start)")
    assert_same_fit(found, quick_fit(data, "loss ~ C(age % 3)"), names=False)


@pytest.mark.parametrize("name", ["cover", "area", "years"])
def test_nested_values_are_refused(data, name):
    data[name] = [[1, 2]] * len(data)
    with pytest.raises(spt.InputError, match=rf"{name}.* must hold .*\[1, 2\]"):
        model(data)


def test_a_column_that_is_needed_must_be_there_once(data):
    with pytest.raises(spt.InputError, match="2 columns named 'x'"):
        model(pd.concat([data, data.x], axis=1))
    with pytest.raises(spt.InputError, match="pandas, Polars or Dask DataFrame, not ndarray"):
        model(np.ones((3, 3)))


def test_a_word_that_turns_numbers_into_text_is_pointed_out(data):
    data["age"] = data.age.astype(str).mask(data.index < 40, "unknown")
    with pytest.warns(spt.SpatweedieWarning, match="all except 'unknown' are numbers"):
        plain = model(data, "loss ~ age")
    assert len(plain.exog_names) == len(model(data, "loss ~ C(age)").exog_names)
