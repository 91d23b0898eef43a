"""Many rows that hold little information: few events, one huge cluster, or a lone cluster."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hte
from hte.applied.data.checked import Sampling
from hte.applied.weighting.variance import PrimaryUnits

from ...helpers import slow_except


def dominant_cluster(rng):
    cluster = np.repeat(np.arange(60), [393] + [10] * 59)
    return {"c": cluster, "z": rng.permutation(np.arange(60) % 2)[cluster]}


def lone_treated_cluster(rng):
    """A block of 40 clusters with one treated, beside four blocks of 5 against 5."""
    cluster = np.repeat(np.arange(80), 10)
    treated = np.r_[np.arange(40) < 1, np.tile(np.arange(10) < 5, 4)]
    return {"c": cluster, "s": np.maximum(cluster // 10, 3), "z": treated[cluster]}


def stepped_wedge(rng):
    site, period = np.repeat(np.arange(30), 31), np.tile(np.arange(31), 30)
    return {"c": site, "s": period, "z": period > site}


DESIGNS = [dominant_cluster, lone_treated_cluster, stepped_wedge]


@pytest.mark.parametrize("design", slow_except(DESIGNS, lone_treated_cluster))
def test_the_standard_error_and_the_interval_match_the_spread(design):
    rng = np.random.default_rng(38)
    found = []
    for _ in range(200):
        frame = pd.DataFrame(design(rng))
        frame["y"] = 0.5 * rng.normal(size=80)[frame.c] + rng.normal(size=len(frame))
        with warnings.catch_warnings(action="ignore", category=hte.FitWarning):
            gains = hte.who_gains(
                frame, "y", "z", clusters="c", strata="s" if "s" in frame else None
            )
        assert ("so few clusters" in gains.notes[-1]) == (design is not stepped_wedge)
        found.append(gains.average)
    table = pd.DataFrame(found)
    spread = table.estimate.std()
    assert np.sqrt((table.std_error**2).mean()) == pytest.approx(spread, rel=0.15)
    assert (table.upper - table.lower).median() < 1.5 * 3.92 * spread
    assert (table.lower * table.upper < 0).mean() > 0.92


def test_small_blocks_merge_the_clusters_that_they_must_and_no_others():
    wedge = stepped_wedge(None)
    kept = (wedge["s"] > 0) & (wedge["s"] < 30)
    sampling = Sampling(strata=wedge["s"], clusters=wedge["c"]).take(kept)
    assert PrimaryUnits(sampling, wedge["z"][kept]).count == 30
    # Matching with replacement: the control 9 serves the first two of three sets.
    people, sets = np.array([0, 3, 9, 1, 4, 9, 2, 5, 6]), np.arange(9) // 3
    codes = PrimaryUnits(Sampling(strata=sets, clusters=people), people < 3).codes
    assert len(set(codes[:6])) == 1 and len(set(codes)) == 2


def test_one_huge_weight_is_warned_of():
    y = np.random.default_rng(0).normal(size=400)
    frame = pd.DataFrame({"y": y, "z": np.arange(400) % 2, "w": [200] + [1] * 399})
    with pytest.warns(hte.FitWarning, match="information of about 4. With so few rows"):
        hte.who_gains(frame, "y", "z", weights="w")


def events(n1, events1, n0, events0):
    y = np.r_[np.arange(n1) < events1, np.arange(n0) < events0]
    return hte.who_gains(pd.DataFrame({"z": np.arange(n1 + n0) < n1, "y": y}), "y", "z")


def test_a_rare_groups_interval_agrees_with_the_test_of_two_rates():
    """With 29 events where 20 were expected, the usual test of two rates gives z = 1.8.

    The group's effect is the rates' ratio less one. Linearised at the estimate, it has z = 2.2.
    """
    gains = events(3000, 120, 500, 29)
    assert gains.at(1).estimate[1] == pytest.approx(20 / 29 - 1, abs=0.01)
    assert gains.bounds().upper[1] == 0 and gains.contrast().upper.item() > 0
    assert events(3000, 120, 500, 40).contrast().upper.item() < 0


@pytest.mark.slow
@pytest.mark.parametrize(("n1", "n0", "rate"), [(3000, 500, 0.04), (400, 4000, 0.95)])
def test_a_placebo_with_few_events_seldom_gets_a_contrast(n1, n0, rate):
    counts = np.random.default_rng(38).binomial([n1, n0], rate, size=(1000, 2))
    with warnings.catch_warnings(action="ignore", category=hte.FitWarning):
        table = pd.concat(events(n1, a, n0, b).contrast() for a, b in counts)
    assert 0.02 < (table.lower * table.upper > 0).mean() < 0.065


@pytest.mark.filterwarnings("ignore:The offer is weak", "ignore:The data cannot show")
@pytest.mark.parametrize("compliers", [22, 56])
def test_a_weak_offers_interval_holds_the_effects_that_anderson_and_rubin_accept(compliers):
    row = np.arange(2000)
    offered, always = row % 2 == 1, row < 600
    z = always | (offered & (row >= 2000 - 2 * compliers))
    y = 5 * always + z + np.random.default_rng(0).normal(size=2000)
    frame = pd.DataFrame({"r": offered, "z": z, "y": y})
    ends = hte.who_gains(frame, "y", "z", arm="r").average[["lower", "upper"]]
    if compliers == 22:
        assert ends.tolist() == [-np.inf, np.inf]
    else:
        tests = [stats.ttest_ind(*((y - e * z)[r] for r in (offered, ~offered))) for e in ends]
        assert [test.pvalue for test in tests] == pytest.approx([0.05, 0.05], abs=1e-3)
