import numpy as np
import pandas as pd
import polars as pl
import pytest

import hte

from ...helpers import fit, trial

TRIAL = trial(2000)


@pytest.mark.parametrize(
    "y",
    [np.minimum(TRIAL.y.round(), 9), (TRIAL.y > 0) * (100 + TRIAL.y), np.minimum(10 * TRIAL.y, 99)],
)
def test_piles_that_are_no_codes(y):
    assert not hte.who_gains(TRIAL.assign(y=y), "y", "z", arm="offered", support=(None, None)).notes


@pytest.mark.filterwarnings("ignore:In 'age'", "ignore:The arms are compared")
@pytest.mark.parametrize("top", ["74 or older", 74])
def test_a_labelled_number_from_stata(tmp_path, top):
    frame = trial(20_000).assign(age=np.random.default_rng(1).integers(18, 75, 20_000))
    frame.to_stata(
        tmp_path / "trial.dta", value_labels={"age": {74 if top != 74 else 99: str(top)}}
    )
    with pytest.warns(hte.FitWarning, match=r"'age' is a category of 5\d numbers.*to_numeric"):
        fit(pd.read_stata(tmp_path / "trial.dta"), covariates="age", arm="offered")


def experiment(n=2000):
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=n)
    return pd.DataFrame({"z": z, "y": rng.normal(size=n) + z})


def test_a_yes_or_no_outcome_from_stata(tmp_path):
    """Stata's codes put Yes first, so the labels must decide, and not their order."""
    frame = experiment().assign(y=lambda f: f.y > 0.5)
    coded = frame.assign(y=2 - frame.y)
    coded.to_stata(tmp_path / "trial.dta", value_labels={"y": {1: "Yes", 2: "No"}})
    labelled = hte.who_gains(pd.read_stata(tmp_path / "trial.dta"), "y", "z")
    assert labelled.tidy().equals(hte.who_gains(frame, "y", "z").tidy())


def test_other_labels_are_refused_with_a_line_that_converts_them():
    frame = experiment()
    frame["y"] = pd.cut(frame.y, [-9, 0, 1, 9], labels=["poor", "fair", "good"])
    expected = frame.y.cat.codes
    with pytest.raises(hte.InputError, match="has labels") as caught:
        hte.who_gains(frame, "y", "z")
    exec(str(caught.value).split(" as in ")[1], {"frame": frame})
    assert (frame.y == expected).all()


def test_a_top_coded_outcome_is_warned_of_until_its_cap_is_stated():
    frame = experiment().assign(y=lambda f: f.y.clip(upper=1.5))
    with pytest.warns(hte.FitWarning, match=r"greatest value, 1.5.*support=\(None, 1.5\)"):
        hte.who_gains(frame, "y", "z")
    capped = hte.who_gains(frame, "y", "z", groups=[1.499], support=(None, 1.5))
    assert capped.bounds().high[1] == pytest.approx(0, abs=1e-3)


def test_dropped_rows_are_counted_by_arm():
    frame = experiment()
    sizes = frame.z.value_counts()
    for lost, unequal in ((frame.index < 200, False), ((frame.z == 0) & (frame.y < -1), True)):
        with pytest.warns(hte.FitWarning) as caught:
            hte.who_gains(frame.assign(y=frame.y.mask(lost)), "y", "z", missing="drop")
        note = str(caught[0].message)
        assert f"{frame.z[lost].sum()} of the {sizes[1]} treated" in note
        assert f"{(1 - frame.z[lost]).sum()} of the {sizes[0]} controls" in note
        assert ("losses differ" in note) == unequal


def test_long_ids_with_a_blank_stay_distinct_in_polars():
    frame = experiment()
    ids = [None, *(10**18 + k // 20 for k in range(1, 2000))]
    table = pl.DataFrame({**frame.to_dict("list"), "id": ids})
    with pytest.warns(hte.FitWarning, match="Dropped 1 of"):
        summary = hte.who_gains(table, "y", "z", strata="id", missing="drop").summary()
    assert "Blocks 100 " in " ".join(summary.split())


def test_squares_and_dummies_together_count_toward_the_limit_on_terms():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(8000, 150))).join(experiment(8000))
    frame = frame.assign(**{c: pd.Categorical(rng.integers(170, size=8000)) for c in "ab"})
    with pytest.raises(hte.InputError, match="639 terms or more, and the limit is 500"):
        hte.who_gains(frame, "y", "z", [*range(150), "a", "b"])


@pytest.mark.parametrize("noise", [0, 1e-8, 1e-3])
def test_a_logit_that_fails_because_x_determines_y0_says_so(noise):
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 2000))
    z = rng.random(2000) < 0.4 + 0.2 * (x > 0)
    frame = pd.DataFrame({"x": x, "z": z, "y": 1 + 2 * x + noise * e + z})
    with pytest.raises((hte.InputError, hte.EstimationError), match="determined by the covariates"):
        fit(frame, reference={"mean": 1, "sd": 2})


def test_messages_speak_of_the_treated_and_the_controls_if_there_is_no_offer():
    frame = experiment().assign(a=np.arange(2000) % 7, b=lambda f: 2 * f.a)
    with pytest.warns(hte.FitWarning, match="among the treated it is collinear"):
        gains = hte.who_gains(frame, "y", "z", ["a", "b"])
    assert "offer" not in gains.summary() and "none ()" not in gains.summary()


def test_losses_are_compared_by_cluster_and_a_lost_arm_is_named():
    frame = experiment().assign(school=np.arange(2000) // 50, z=lambda f: f.school % 2)
    lost = frame.assign(y=frame.y.mask(frame.school.isin([0, 1, 2, 4])))
    with pytest.warns(hte.FitWarning, match="Dropped 200"):
        gains = hte.who_gains(lost, "y", "z", clusters="school", missing="drop")
    assert "losses differ" not in gains.notes[0]
    with pytest.raises(hte.InputError, match=r"in 'x' \(1000\). Only rows with 'z' = 1"):
        hte.who_gains(frame.assign(x=frame.y.mask(frame.z == 0)), "y", "z", "x", missing="drop")
