"""Every call refuses a missing-value code, until it is replaced or declared to be real."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hte
from hte.missing_codes import refuse_codes

from .helpers import RAW, trial

TRIAL = trial(2000)
SCORES = np.random.default_rng(0).integers(20, 61, 500).astype(float)


def coded(values, codes):
    return np.append(np.resize(codes, 12), values[12:])


@pytest.mark.parametrize(
    "codes", [[-999], [-9], [999], [-999, -998], [-999, -888, -777], [-999, 999], [5000], [9999]]
)
def test_the_message_lists_every_code(codes):
    with pytest.raises(hte.InputError, match="missing-value code") as caught:
        refuse_codes({"y": coded(SCORES, codes)}, None, "")
    assert str(caught.value).endswith(f"real_values={sorted(codes)}.")
    refuse_codes({"y": coded(SCORES, codes)}, codes, "")


def test_a_code_in_most_rows_is_still_one():
    with pytest.raises(hte.InputError, match="-99"):
        refuse_codes({"y": np.append(SCORES, [-99] * 900)}, None, "")


@pytest.mark.parametrize(
    "values", [np.arange(93, 100), np.arange(100), np.arange(-9, 10), [0, 99], [0, 1, 3, 99.5]]
)
def test_a_familiar_number_among_the_others_is_no_code(values):
    assert refuse_codes({"y": np.resize(values, 500).astype(float)}, None, "") is None


@pytest.mark.parametrize("call", [hte.fit, hte.who_gains])
@pytest.mark.parametrize("column", ["x", "y"])
def test_a_frame_is_refused_and_the_remedy_gives_the_clean_result(call, column):
    frame = TRIAL.assign(**{column: coded(TRIAL[column], [-999])})
    with pytest.raises(hte.InputError, match=f"'{column}' has -999.*NaN.*real_values"):
        call(frame, "y", "z", "x", arm="offered", missing="drop")
    with pytest.warns(hte.FitWarning, match="Dropped 12"):
        found = call(
            frame.replace({column: {-999: float("nan")}}),
            "y",
            "z",
            "x",
            arm="offered",
            missing="drop",
        )
    assert_allclose(
        found.tidy().estimate, call(TRIAL[12:], "y", "z", "x", arm="offered").tidy().estimate
    )


def test_a_real_value_is_used_as_it_stands():
    frame = TRIAL.assign(y=coded(TRIAL.y, [-999]))
    found = hte.who_gains(frame, "y", "z", real_values=[-999]).average.estimate
    assert found == pytest.approx(frame.groupby("z").y.mean().diff().iloc[1])


@pytest.mark.parametrize("name", ["x", "y", "reference"])
def test_estimate_follows_the_same_rule(name):
    town = RAW.sample(2000, complete=True)
    given = {"x": town.x, "z": town.z, "y": town.y, "reference": town.y0}
    given[name] = coded(given[name], [-999])
    with pytest.raises(hte.InputError, match=f"^{name} has -999"):
        hte.estimate(**given)


def test_so_do_a_reference_a_retest_and_new_units(two_splits):
    with pytest.raises(hte.InputError, match="reference's 'y' has -999"):
        hte.fit(TRIAL, "y", "z", reference=coded(TRIAL.y, [-999]))
    with pytest.raises(hte.InputError, match="'x' has 999"):
        hte.rank_correlation(TRIAL.assign(x=coded(TRIAL.x, [999])), "x", "y")
    gains, new = hte.who_gains(TRIAL, "y", "offered", "x"), pd.DataFrame({"x": [0, -99]})
    with pytest.raises(hte.InputError, match="'x' of new has -99"):
        gains.predict(new)
    with pytest.warns(hte.FitWarning, match="far outside"):
        assert gains.predict(new, real_values=[-99]).notna().all(axis=None)
