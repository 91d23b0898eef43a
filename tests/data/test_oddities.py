import numpy as np
import pandas as pd
import pytest

import hte

from ..helpers import fit, trial

TRIAL = trial(2000)


@pytest.mark.filterwarnings("ignore:Outliers")
@pytest.mark.parametrize("entry", [hte.fit, hte.who_gains])
@pytest.mark.parametrize(
    ("column", "scale", "codes"),
    [
        ("y", 1, [-999]),
        ("y", 1e4, [-999, -998]),
        ("y", 0.1, [9999]),
        ("x", 1, [-99]),
        ("x", 1, [500]),
    ],
)
def test_missing_value_codes_are_noticed(entry, column, scale, codes):
    frame = TRIAL.assign(y=TRIAL.y * scale)
    frame.loc[:39, column] = np.resize(codes, 40)
    with pytest.warns(hte.FitWarning, match=f"'{column}' is {codes[0]} .* missing-value code"):
        entry(frame, "y", "z", "x", arm="offered")


@pytest.mark.parametrize(
    "y",
    [np.minimum(TRIAL.y.round(), 9), (TRIAL.y > 0) * (100 + TRIAL.y), np.minimum(10 * TRIAL.y, 99)],
)
def test_piles_that_are_no_codes(y):
    assert not hte.who_gains(TRIAL.assign(y=y), "y", "z", arm="offered").notes


@pytest.mark.filterwarnings("ignore:In 'age'", "ignore:The arms are compared")
@pytest.mark.parametrize("top", ["74 or older", 74])
def test_a_labelled_number_from_stata(tmp_path, top):
    frame = trial(20_000).assign(age=np.random.default_rng(1).integers(18, 75, 20_000))
    frame.to_stata(
        tmp_path / "trial.dta", value_labels={"age": {74 if top != 74 else 99: str(top)}}
    )
    with pytest.warns(hte.FitWarning, match=r"'age' is a category of 5\d numbers.*to_numeric"):
        fit(pd.read_stata(tmp_path / "trial.dta"), covariates="age", arm="offered")
