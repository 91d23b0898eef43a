"""The outcome model: near the truth where that is normal, and cross-fitted to its last step."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.special import ndtr

import hte
from hte.applied.gains import outcome
from hte.applied.learning.supplied import LearnerOptions


def trial(n, cuts=None):
    x, noise, draw = np.random.default_rng(0).normal(size=(3, n))
    y = x + noise if cuts is None else np.digitize(x + noise, cuts)
    return pd.DataFrame({"x": x, "y": y, "z": draw > 0})


def test_it_finds_the_distribution_given_x():
    frame = trial(20_000).sort_values("z")
    gains = hte.who_gains(frame, "y", "z", "x", propensity=0.5)
    model, x = gains._model, gains._estimator.marginals.columns[0].values
    errors = outcome.probability(model.y0_logits) - ndtr(x - model.edges[:, None])
    assert np.abs(errors).mean() < 0.01


@pytest.mark.parametrize("cuts", [[1], [-1, 0, 1]])
def test_a_folds_outcomes_do_not_reach_its_last_step(cuts, monkeypatch):
    """With the indexes held fixed, one fold's outcomes move every other fold's probabilities."""
    marginals = hte.who_gains(trial(500, cuts), "y", "z", "x")._estimator.marginals
    fixed = outcome.fit_indexes(marginals, LearnerOptions())
    own, others = fixed.splits[0].predicted, fixed.splits[1].predicted
    monkeypatch.setattr(outcome, "fit_indexes", lambda *_: fixed)
    before = outcome.fit_outcome_model(marginals, np.zeros(1), LearnerOptions())

    marginals.y = np.where(np.isin(np.arange(500), own), 0, marginals.y)
    errors = np.where(np.isin(np.arange(500), own), 3, fixed.errors)
    monkeypatch.setattr(outcome, "fit_indexes", lambda *_: replace(fixed, errors=errors))
    after = outcome.fit_outcome_model(marginals, np.zeros(1), LearnerOptions())
    for name in ("y1_logits", "y0_logits"):
        old, new = getattr(before, name), getattr(after, name)
        assert_array_equal(new[:, own], old[:, own])
        assert (new[:, others] != old[:, others]).mean() > 0.9
