"""The reference is read, and set against the controls, alike by every call."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import hte
from hte.agreement import Rows, contradiction
from hte.reference import read_reference

pytestmark = pytest.mark.filterwarnings("ignore:.*as if capped there")

CALLS = {
    "estimate": lambda f, reference: hte.estimate(f.x, f.z, f.y, reference),
    "fit": lambda f, reference: hte.fit(f, "y", "z", "x", reference=reference),
    "who_gains": lambda f, reference: hte.who_gains(f, "y", "z", "x", reference=reference),
}


def capped(n, seed, mean=15):
    """A placebo, with an outcome that is top-coded."""
    rng = np.random.default_rng(seed)
    x, luck = rng.normal(size=(2, n))
    y = (mean + 5 * x + 4 * luck).clip(0, 21)
    return pd.DataFrame({"x": x, "y": y, "z": rng.random(n) < expit(-1 - (y - 15) / 16)})


FRAME = capped(3000, 0)


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(3, loc=1.3),
        stats.binom(10, 0.3, loc=0.1),
        stats.rv_discrete(values=([0.1, 0.7, 2.3], [0.2, 0.5, 0.3])),
        stats.zipf(3.5),
        stats.norminvgauss(2, 1),
        stats.lognorm(1),
    ],
)
def test_points_have_the_laws_mean_and_variance(law):
    points = read_reference(law)
    assert points.shares @ points.values == pytest.approx(law.mean())
    assert points.shares @ (points.values - law.mean()) ** 2 == pytest.approx(law.var(), rel=0.005)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_call_refuses_the_same_references(call):
    for stale in (capped(3000, 1, mean=11).y, stats.norm(FRAME.y.mean(), FRAME.y.std())):
        with pytest.raises(hte.EstimationError, match="controls contradict the reference"):
            call(FRAME, stale)
    with pytest.raises(hte.InputError, match=r"reference.*at least 20"):
        call(FRAME, FRAME.y[:19])
    with pytest.raises(hte.InputError, match="family"):
        call(FRAME, stats.norm)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_summary_gives_the_error_that_would_erase_the_att(call, two_splits):
    outside = capped(3000, 1).y
    frame = FRAME.assign(y=FRAME.y - 2 * FRAME.z)
    error = outside.mean() - frame.y.mean()
    assert f"{error:.3g} below the reference's" in " ".join(call(frame, outside).summary().split())


def test_a_stale_reference_is_refused_with_a_design_too():
    frame = FRAME.assign(school=np.arange(3000) % 60, w=1 + np.arange(3000) % 5)
    stale = capped(3000, 1, mean=11)[["x", "y"]]
    for design in ({}, {"clusters": "school"}, {"weights": "w"}):
        with pytest.raises(hte.EstimationError, match="controls contradict the reference"):
            hte.fit(frame, "y", "z", "x", reference=stale, **design)


def test_an_offer_that_changes_those_who_decline_it_is_refused():
    frame = pd.concat([FRAME.assign(offer=1), capped(3000, 1, mean=11).assign(offer=0, z=False)])
    with pytest.raises(hte.EstimationError, match="offer was not random"):
        hte.fit(frame, "y", "z", "x", arm="offer")


def test_a_frame_that_differs_only_in_its_covariates_is_reweighted_first():
    other = capped(12_000, 1)
    other = other[np.random.default_rng(2).random(12_000) < expit(-1.5 * other.x)]
    with pytest.raises(hte.EstimationError, match="contradict"):
        hte.fit(FRAME, "y", "z", "x", reference=other.y)
    att = hte.fit(FRAME, "y", "z", "x", reference=other[["x", "y"]]).tidy().loc["att"]
    assert att.lower < 0 < att.upper


def test_sampling_weights_are_applied_first():
    other = capped(12_000, 1)
    chance = expit(-1 + (other.y - 15) / 3)
    frame = other.assign(w=1 / chance)[np.random.default_rng(2).random(12_000) < chance]
    with pytest.raises(hte.EstimationError, match="contradict"):
        hte.fit(frame, "y", "z", "x", reference=FRAME.y)
    att = hte.fit(frame, "y", "z", "x", reference=FRAME.y, weights="w").tidy().loc["att"]
    assert att.lower < 0 < att.upper


@pytest.mark.parametrize(("ours", "theirs"), [(10, 100), (100, 5), (40, 40)])
def test_clusters_are_allowed_their_chance_differences(ours, theirs):
    """Nobody is treated, so the controls fill all that the reference allows: the check's edge."""

    def schools(count, rng):
        codes = np.arange(100 * count) // 100
        y0 = rng.normal(size=count)[codes] + 0.5 * rng.normal(size=len(codes))
        return Rows(y0, np.full(len(y0), 1 / len(y0)), codes)

    rng = np.random.default_rng(0)
    pairs = [(schools(ours, rng), schools(theirs, rng)) for _ in range(50)]
    assert not any(contradiction(*pair) for pair in pairs)
    unclustered = [[rows._replace(clusters=None) for rows in pair] for pair in pairs]
    assert sum(bool(contradiction(*pair)) for pair in unclustered) > 25


def test_a_true_reference_is_not_refused_where_nobody_is_treated():
    law = stats.gamma(2)
    sample = Rows.observed(law.rvs(200_000, random_state=0), np.full(200_000, False))
    for reference in (law, law.rvs(5000, random_state=1)):
        assert contradiction(sample, Rows.of(read_reference(reference))) is None


def test_a_users_distribution_may_be_named_as_scipy_names_its_own():
    class flat_gen(stats.rv_continuous):
        def _pdf(self, y):
            return np.ones_like(y)

        def _ppf(self, u):
            return u

    assert read_reference(flat_gen(a=0, b=1)).variance == pytest.approx(1 / 12)
