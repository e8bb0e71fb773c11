import numpy as np
import pandas as pd
import pytest

from spatweedie import InputError
from spatweedie.validation import deviance


def test_rows_without_exposure_or_loss_are_dropped():
    assert deviance([0, 3], [0, 1], 0, exposure=[0, 2]) == 2


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "float32", "object"])
def test_any_numeric_column_is_read(dtype):
    actual = pd.Series([0, 3], index=["a", "a"], dtype=dtype)
    assert deviance(actual, [1, 1], 0) == 5


@pytest.mark.parametrize(
    ("actual", "predicted", "exposure", "message"),
    [
        ([1, 2], [1], None, "predicted has 1 value, but actual has 2"),
        ([[1, 2]], [1], None, "actual must hold one value per row"),
        ([1, 2], [1, 2], "years", "exposure must hold one value per row"),
        (["1,5", "2"], [1, 2], None, "actual must hold numbers"),
        ([1, 2], [np.inf, 2], None, "predicted is missing or infinite in 1 row, at position 0"),
        (pd.Series([1, None], dtype="Int64"), [1, 2], None, "actual is missing"),
        ([1, 2], [1, 2], [1, -1], "exposure is negative"),
        ([1, 2], [1, 2], [1, 0], "A loss has no exposure"),
        ([], [], None, "no rows"),
        (pd.Series([1, 2]), pd.Series([1, 2], index=[1, 0]), None, "different indexes"),
    ],
)
def test_bad_columns_are_refused(actual, predicted, exposure, message):
    with pytest.raises(InputError, match=message):
        deviance(actual, predicted, 0, exposure=exposure)
