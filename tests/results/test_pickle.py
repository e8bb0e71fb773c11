import pickle

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import spatweedie as spt
from tests.portfolios import model, policies

FORMULA = "loss ~ C(cover, Treatment('plus')) + bs(age, df=4) + np.exp(capped(x))"
calls = []


def capped(x):
    calls.append(len(x))
    return x.clip(-1, 1)


def test_a_pickle_keeps_user_functions_and_runs_nothing_on_load(data):
    res = model(data, FORMULA).fit(lambda1=1, lambda2=1)
    content = pickle.dumps(res)
    calls.clear()
    copy = pickle.loads(content)
    assert not calls
    assert_frame_equal(
        copy.get_prediction(data).summary_frame(), res.get_prediction().summary_frame()
    )
    assert_frame_equal(copy.rating_tables()["x"], res.rating_tables()["x"])
    assert str(copy.summary()) == str(res.summary())


def test_a_pickle_holds_no_rows():
    sizes = []
    for n in 2_000, 20_000:
        rows = policies(n).rename(index="policy-{}".format)
        rows["x"] = rows.x.round().clip(-2, 2)  # a table's cell with one row would show its sums
        content = pickle.dumps(model(rows, FORMULA).fit(lambda1=1, lambda2=1))
        assert b"policy-" not in content
        assert not any(np.float64(years).tobytes() in content for years in rows.years[:200])
        sizes.append(len(content))
    assert sizes[1] < 1.2 * sizes[0]


def test_what_needs_the_rows_says_so(fit):
    copy = pickle.loads(pickle.dumps(fit))
    for call in copy.predict, copy.plot_diagnostics, copy.profile_power, lambda: copy.resid_pearson:
        with pytest.raises(spt.InputError, match="would need the rows of the fit"):
            call()
