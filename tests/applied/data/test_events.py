"""Intervals for an outcome that seldom occurs."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom
from statsmodels.stats.proportion import proportion_confint

import hte


def campaign(mailed, held_out, sizes=(100, 2000)):
    """So many respond among those who were mailed, and among those who were held out."""
    y = np.append(np.arange(sizes[0]) < mailed, np.arange(sizes[1]) < held_out)
    return pd.DataFrame({"z": np.arange(sum(sizes)) < sizes[0], "y": 1.0 * y})


@pytest.mark.parametrize(("no", "yes"), [(0, 1), (1, 0), (3, 53)])
def test_an_arm_with_no_events_has_wilsons_limit(no, yes):
    frame = campaign(0, 200, (100, 100_000))
    average = hte.who_gains(frame.assign(y=no + (yes - no) * frame.y), "y", "z").average
    limit = proportion_confint(0, 100, method="wilson")[1]
    assert average.upper - average.estimate == pytest.approx(abs(yes - no) * limit, rel=0.02)


def test_the_exact_coverage_is_93_percent_at_every_rate():
    """The controls are so many that their rate of 1% is as good as known."""
    found = [hte.who_gains(campaign(k, 100, (200, 10_000)), "y", "z").average for k in range(60)]
    lower, upper = np.array([[each.lower, each.upper] for each in found]).T + 0.01
    for rate in np.linspace(0.002, 0.18, 90):
        assert binom.pmf(range(60), 200, rate) @ ((lower <= rate) & (rate <= upper)) > 0.93
    assert upper[40] - lower[40] < 1.02 * 2 * 1.98 * np.sqrt(0.2 * 0.8 / 200)  # and is no wider


def test_no_table_takes_an_arm_without_events_for_certain():
    frame = campaign(0, 20).assign(half=np.arange(2100) % 2)
    gains = hte.who_gains(frame, "y", "z")
    for table in (gains.bounds(), gains.bounds(monotone=True), gains.at(0.5)):
        assert table.upper[0] > 0.03
    assert gains.share_harmed().lower == 0 and gains.share_helped().upper > 0.03
    assert (gains.by(frame.half).upper > 0.03).all()
    assert "do not show that the treatment changes y" in gains.summary()


def test_a_clear_effect_on_a_rare_outcome_is_still_found():
    gains = hte.who_gains(campaign(0, 300), "y", "z")
    assert "lowers y, by" in gains.summary() and gains.share_harmed().lower > 0.09


def test_a_clump_of_events_counts_as_one():
    single = campaign(0, 20)
    families = single.loc[single.index.repeat(5)].reset_index()
    found = hte.who_gains(families, "y", "z", clusters="index").average
    assert found.std_error == pytest.approx(hte.who_gains(single, "y", "z").average.std_error, 0.02)


@pytest.mark.parametrize(
    "call", [hte.fit, lambda *a, **k: hte.who_gains(*a, **k, population="everyone")]
)
def test_an_effect_on_everyone_under_selection_is_refused(call):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"z": rng.random(3000) < 0.5, "y": rng.random(3000) < 0.05})
    with pytest.raises(hte.InputError, match="in 5 of the 100 rows of the reference"):
        call(frame, "y", "z", reference=np.arange(100) < 5)
