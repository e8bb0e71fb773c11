from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from spatweedie import InputError
from spatweedie.graph.ids import match_ids


@pytest.mark.parametrize(
    ("labels", "ids", "expected"),
    [
        ([6001, 6002, 7], ["06002", "06001"], [1, 0, -1]),
        ([6001.0, np.nan, 6001.5], ["06002", "06001", "nan"], [1, -1, -1]),
        ([" 06001 ", "6001.0", "06002\xa0"], ["06002", "06001"], [1, 1, 0]),
        (["1000", "01000", Decimal("1000.00")], [999, 1000], [1, 1, 1]),
        (["sw1a", " Sw1A", "sw1"], ["N1", "SW1A"], [1, 1, -1]),
        (["Lie\u0300ge"], ["Namur", "Liège"], [1]),
        (["1E3", "0", "000", "-5"], [1000, 0, 5, -5], [-1, 1, 1, 3]),
        (["6001", " 6001", "06001"], ["06001", "6001"], [1, 1, 0]),
        (["ab", "AB "], ["AB", "ab"], [1, 0]),
        ([2**53 + 1], [str(2**53), str(2**53 + 1)], [1]),
        (pd.array([6001, None], dtype="Int64"), ["06001"], [0, -1]),
        (pd.Categorical(["b", "A"]), ["a", "b"], [1, 0]),
        ([], ["a"], []),
    ],
)
def test_labels_find_their_ids(labels, ids, expected):
    assert match_ids(pd.Index(labels), pd.Index(ids)).tolist() == expected


@pytest.mark.parametrize(
    ("label", "ids"), [(6001, ["06001", "6001"]), ("Ab", ["AB", "ab"]), ("001", ["01", "1"])]
)
def test_an_ambiguous_label_is_refused(label, ids):
    with pytest.raises(InputError, match=f"ambiguous.*{ids[0]}.*{ids[1]}"):
        match_ids(pd.Index([label]), pd.Index(ids))
