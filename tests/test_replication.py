import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hte
from hte.parallel import repeat

from . import oracles, own_worlds
from .helpers import replicate_once


@pytest.mark.parametrize("seed", range(4))
def test_one_replication_matches_the_dense_form(seed):
    complete, bounds = hte.PaperDesign().sample(seed=seed, complete=True), (10, 15, 25, 50)
    assert_allclose(
        replicate_once(complete, bounds)[0], oracles.paper_estimate(complete, bounds), atol=5e-4
    )


def test_mapping_y1_frees_the_bound_from_its_units():
    complete = hte.PaperDesign().sample(complete=True)
    in_cents = complete.assign(y1=100 * complete.y1 + 7)
    assert_allclose(replicate_once(in_cents, [25])[1], 100 * replicate_once(complete, [25])[1] + 7)
    with pytest.raises(hte.EstimationError, match="y1 is constant"):
        replicate_once(complete.assign(y1=1.0), [25])
    unmapped = replicate_once(complete.assign(y1=1.0), [25], hte.Reading(map_y1=False))
    assert unmapped[0] == pytest.approx(1.1, abs=0.02)


def test_only_the_readings_that_say_so_use_hidden_outcomes():
    complete, fair = hte.PaperDesign().sample(complete=True), hte.Reading(moments="population")
    blind = complete.assign(y0=complete.y0.mask(complete.z == 1, lambda y0: y0 * 1.01))
    for reading, peeks in ((fair, False), (hte.Reading(), True)):
        curves = (replicate_once(f, [25], reading)[1] for f in (blind, complete))
        assert np.array_equal(*curves) != peeks


def test_table():
    table = hte.replicate(5, bounds=(25, 10), seed=5).table
    assert (list(table.index), list(table)) == ([25, 10], ["mean", "sd"])
    streams = map(np.random.default_rng, np.random.SeedSequence(5).spawn(5))
    samples = [hte.PaperDesign().sample(seed=rng, complete=True) for rng in streams]
    ates = np.array([oracles.paper_estimate(complete, (25, 10)) for complete in samples])
    assert_allclose(table.T, [ates.mean(axis=0), ates.std(axis=0, ddof=1)], atol=5e-4)


def test_failed_replications_are_counted():
    with pytest.warns(hte.FitWarning, match=r"\d+ of 60 replications failed"):
        study = hte.replicate(60, n=60, reading=hte.Reading(design="raw", moments="population"))
    assert len(study.failures) + len(study.ates) == 60


@pytest.mark.parametrize(
    "options",
    [
        {"replications": 1},
        {"bounds": 25},
        {"bounds": (10, -1)},
        {"bounds": ()},
        {"seed": None},
        {"n_jobs": 0},
        {"rho": 2},
        {"reading": "raw"},
        {"world": "raw"},
        {"world": lambda n, rng: rng.normal(size=n)},
        {"world": lambda n, rng: own_worlds.counts(n, rng).drop(columns="y1")},
        {"world": lambda n, rng: own_worlds.counts(n, rng).assign(y1=np.nan)},
        {"world": lambda n, rng: own_worlds.counts(3000, rng)},
        {
            "world": lambda n, rng: own_worlds.lognormal(n, np.random.default_rng(0)),
            "replications": 2,
        },
        {"world": own_worlds.counts, "rho": 0},
        {"world": own_worlds.counts, "reading": hte.Reading(design="raw")},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(hte.InputError, match=next(iter(options)).rstrip("s")):
        hte.replicate(**options)


def test_mixed_moments_take_only_the_mean_of_x_from_the_sample():
    observed = hte.PaperDesign().sample(complete=True)
    centred = observed.assign(x=observed.x - observed.x.mean())

    def ate(frame, moments):
        return replicate_once(frame, [25], hte.Reading(moments=moments))[0].item()

    assert ate(centred, "mixed") == pytest.approx(ate(centred, "population"))
    shifted = centred.assign(x=centred.x + 0.02)
    assert ate(shifted, "mixed") == pytest.approx(ate(centred, "mixed"), abs=0.003)
    assert abs(ate(shifted, "population") - ate(centred, "population")) > 0.01


@pytest.fixture(scope="module")
def own_study():
    return hte.replicate(40, (2, 25), seed=4, world=own_worlds.concave)


def test_one_large_draw_gives_a_worlds_truths(own_study):
    assert own_study.true_ate == pytest.approx(0.626, abs=0.002)
    assert_allclose(own_study.grid[[0, -1]], own_worlds.GAMMA.ppf([0.01, 0.99]), atol=0.04)
    truth = own_worlds.concave_curve(own_study.grid)
    assert_allclose(own_study.truth - own_study.grid, truth, atol=0.03)


def test_each_replication_is_estimate_on_what_a_study_would_see(own_study):
    def once(rng):
        return hte.estimate(
            *own_worlds.observed(own_worlds.concave(3000, rng)), own_worlds.GAMMA
        ).ate

    assert_allclose(own_study.ates[:10, 1], repeat(once, 10, seed=4)[0], atol=0.01)
    assert list(own_study.table) == ["mean", "sd"] and own_study.table.sd[25] > 0.03


def test_hidden_outcomes_never_reach_an_estimate():
    def spoiled(n, rng):
        people = own_worlds.lognormal(n, rng)
        if n == 3000:  # but not in the large draw, which gives p(y0)
            people.loc[people.z, "y0"] = people.loc[~people.z, "y1"] = 1e6
        return people

    # A local function must be pickled by value, as one that is written in a notebook is.
    ours = hte.replicate(4, [25], n_jobs=2, world=spoiled)
    assert_array_equal(ours.curves, hte.replicate(4, [25], world=own_worlds.lognormal).curves)


def test_a_discrete_worlds_curve_is_at_its_own_values():
    study = hte.replicate(2, [25], world=own_worlds.counts)
    assert_array_equal(study.grid, np.arange(len(study.grid)))


def test_errors():
    ates, curves = np.array([[1.0], [4.0]]), np.array([[[0.0, 1]], [[4.0, 4]]])
    study = hte.Replication((25,), ates, np.arange(2.0), curves, np.array([0.0, 1]), (), 2.0)
    assert_allclose(study.errors.loc[25], [0.5, 2.5**0.5, 2.5])
    assert hte.replicate(2, rho=0).true_ate == pytest.approx(0.9)


def test_the_legend_is_clear_of_any_curve(own_study):
    ax = own_study.plot(25)
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.y1 <= legend.y0 + 1 and legend.y1 <= ax.title.get_window_extent().y0 + 1
    assert_array_equal(ax.lines[1].get_ydata(), own_study.truth)
