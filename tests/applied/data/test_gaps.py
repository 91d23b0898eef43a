"""missing="indicator", against the same thing done by hand and against known effects."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import hte

from ...helpers import RAW, fit

NAMES = ["income", "town"]


def survey(n=3000):
    """The effect is 2 in those who skipped the question, and 0.5 in the others."""
    rng = np.random.default_rng(0)
    x, z, skipped = rng.normal(size=n), rng.random(n) < 0.5, rng.random(n) < 1 / 3
    town = rng.choice(np.array(["north", "south", None]), n, p=[0.45, 0.45, 0.1])
    y = x + z * (0.5 + 1.5 * skipped) + rng.normal(size=n)
    return pd.DataFrame({"income": np.where(skipped, np.nan, x), "town": town, "z": z, "y": y})


SURVEY = survey()


def gains(frame, names=NAMES, **options):
    return hte.who_gains(frame, "y", "z", names, **{"missing": "indicator", **options})


def test_it_keeps_every_row_and_so_the_population():
    before = SURVEY.copy()
    kept = gains(SURVEY)
    with pytest.warns(hte.FitWarning, match="Dropped"):
        dropped = gains(SURVEY, missing="drop")
    assert abs(kept.average.estimate - 1) < 0.12 and abs(dropped.average.estimate - 0.5) < 0.15
    assert len(kept.predictions()) == len(SURVEY) and SURVEY.equals(before)
    gaps = SURVEY.isna().sum()
    for result in (kept, pickle.loads(pickle.dumps(kept))):
        text = " ".join(result.summary().split())
        assert f"town ({gaps.town:,}), income ({gaps.income:,}) were filled" in text


def test_it_is_a_fill_and_an_indicator_and_a_level_made_by_hand():
    by_hand = SURVEY.assign(**{"income (missing)": SURVEY.income.isna()}).fillna(
        {"income": SURVEY.income.quantile(interpolation="lower"), "town": "(missing)"}
    )
    expected = gains(by_hand, [*NAMES, "income (missing)"], missing="raise").average
    nullable = SURVEY.convert_dtypes().astype({"town": "category"})
    infinite = SURVEY.fillna({"income": -np.inf})
    for frame in (SURVEY, nullable, infinite, pl.from_pandas(SURVEY), SURVEY[::-1]):
        assert_allclose(gains(frame).average, expected)


def test_rows_that_lack_the_outcome_or_a_design_column_are_dropped_and_counted():
    frame = SURVEY.assign(y=SURVEY.y.mask(SURVEY.index < 7))
    with pytest.warns(hte.FitWarning) as caught:
        found = gains(frame, strata="town")
    lost = frame.y.isna() | frame.town.isna()
    (message,) = (str(warning.message) for warning in caught)
    assert f"Dropped {lost.sum()} of 3000" in message and "income" not in message
    assert f"{(lost & frame.z).sum()} of the {frame.z.sum()} treated" in message
    assert found.predictions().index.tolist() == np.flatnonzero(~lost).tolist()


def test_the_error_offers_it():
    with pytest.raises(hte.InputError, match=r"'income'.*missing=\"indicator\""):
        gains(SURVEY, missing="raise")


def test_indicators_that_are_rare_or_repeat_each_other_bring_no_warning():
    noise = np.random.default_rng(1).normal(size=(2, len(SURVEY)))
    frame = SURVEY.assign(
        same_gaps=noise[0] + 0 * SURVEY.income,
        one_gap=np.where(SURVEY.index == 5, np.nan, noise[1]),
        one_label=pd.Series(np.where(noise[0] > 0, "a", "b")).mask(SURVEY.index == 5),
        yes_or_no=pd.Series(noise[1] > 0, dtype="boolean").mask(SURVEY.index % 9 == 0),
    )
    assert not gains(frame, [*NAMES, "same_gaps", "one_gap", "one_label", "yes_or_no"]).notes


def test_a_column_that_is_all_gaps_is_dropped_and_a_name_that_is_taken_is_refused():
    with pytest.warns(hte.FitWarning, match="Dropped 'empty': it is constant"):
        gains(SURVEY.assign(empty=None), [*NAMES, "empty"])
    with pytest.raises(hte.InputError, match="Rename"):
        gains(SURVEY.assign(**{"income (missing)": 1}), [*NAMES, "income (missing)"])


def test_a_reference_frame_is_filled_as_the_sample_is():
    rng = np.random.default_rng(0)
    sample, reference = RAW.sample(20_000, 1), RAW.sample(20_000, 2, complete=True)[["x", "y0"]]
    sample, reference = (
        f.assign(x=f.x.mask(rng.random(len(f)) < 0.2)) for f in (sample, reference)
    )
    result = fit(sample, reference=reference, missing="indicator")
    assert abs(result.att - RAW.truth.att) < 3 * result.tidy().std_error.att < 0.1
    balance = result.balance().loc["x (missing)"]
    assert_allclose(
        balance[["sample", "reference"]], [f.x.isna().mean() for f in (sample, reference)]
    )


def test_a_shadows_indicator_is_no_instrument():
    world = hte.ShadowDesign(d=2)
    frame = world.sample(6000)
    frame["w"] = frame.w.mask(frame.index % 5 == 0)
    options = {"reference": world.reference, "shadow": "w", "missing": "indicator"}
    result = fit(frame, covariates=world.covariates, **options)
    assert result.assumption == "the exclusion of w" and abs(result.ate - world.truth.ate) < 0.06


def test_a_users_pipeline_gets_the_filled_columns_by_name():
    columns = make_column_transformer((OneHotEncoder(), ["town"]), remainder="passthrough")
    found = gains(SURVEY, learner=make_pipeline(columns, LinearRegression()))
    assert abs(found.average.estimate - 1) < 0.12
