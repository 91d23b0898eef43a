import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hte

from ...helpers import RAW, Y0, fit, fit_shadow, trial


def test_envelope_holds_the_truth_and_narrows_with_each_condition():
    result = fit(RAW.sample(30_000))
    wide, rising, bounded = (
        result.envelope(Y0, **o) for o in ({"bound": np.inf}, {"increasing": True}, {"bound": 20})
    )
    for inner in (rising, bounded):
        assert (wide.lower <= inner.lower + 1e-6).all() and (inner.upper <= wide.upper + 1e-6).all()
        assert np.sum(inner.upper - inner.lower) < 0.8 * np.sum(wide.upper - wide.lower)
    assert ((rising.lower < RAW.curve(Y0)) & (RAW.curve(Y0) < rising.upper)).all()
    assert ((bounded.lower < result.curve(Y0)) & (result.curve(Y0) < bounded.upper)).all()
    with pytest.raises(hte.EstimationError, match="infeasible"):
        result.envelope(Y0, bound=1e-3)


def test_linear_envelope_is_the_span_of_the_slopes():
    result = fit(RAW.sample(100_000), degree=1)
    envelope, curves = (
        result.envelope(Y0, bound=np.inf, level=1e-6),
        result.sensitivity(y0=Y0).curves,
    )
    assert_allclose(envelope.table, curves.agg(["min", "max"], axis=1), atol=0.01)


def test_a_shadow_narrows_the_envelope():
    design = hte.ShadowDesign(d=2)
    envelope = fit_shadow(design, 30_000).envelope(Y0)
    assert ((envelope.lower < design.curve(Y0)) & (design.curve(Y0) < envelope.upper)).all()
    assert (envelope.upper - envelope.lower).max() < 0.2


def test_a_huge_bound_is_no_bound(frame):
    result = fit(frame)
    assert_allclose(
        result.envelope(Y0, bound=1e30).table, result.envelope(Y0, bound=np.inf).table, atol=1e-5
    )


@pytest.mark.parametrize("bound", [np.inf, 30])
def test_the_sparse_problem_is_the_plain_one(bound):
    result = fit(trial(), covariates=["x", "site"], arm="offered", support=(None, None))
    model, theta = result._model(), cp.Variable(3 + result._model().first_stage.included)
    m, penalty, data = model.first_stage, model.penalty(3), model.weighted
    misfit = cp.quad_form(m.to_instruments(3) @ theta - m.reduced_form, m.treated_gram)
    constraints = [
        misfit
        <= model.y1_residual_variance
        * stats.chi2.ppf(0.95, np.linalg.matrix_rank(m.treated_gram))
        / model.effective_size,
        cp.quad_form(theta[:3], m.residual_covariance[:3, :3]) <= model.y1_residual_variance,
        *[cp.quad_form(theta[: len(penalty)], penalty) <= bound] * (bound < np.inf),
    ]
    rows = [model.y1_curve(unit, 3)(2.0) for unit in np.eye(theta.size)]
    ends = [
        cp.Problem(side(np.array(rows) @ theta), constraints).solve(cp.CLARABEL)
        for side in (cp.Minimize, cp.Maximize)
    ]
    expected = data.y1_mean + data.y1_sd * np.array(ends) - 2
    assert_allclose(result.envelope([2], bound=bound).table.iloc[0], expected, atol=1e-3)


def with_eight_doses(treated_doses):
    rng, n = np.random.default_rng(1), 4000
    dose, (w, e0, e1) = rng.integers(8, size=n), rng.normal(size=(3, n))
    y0 = 0.1 * dose + 0.7 * w + 0.5 * e0
    z = (rng.random(n) < 0.4) & np.isin(dose, treated_doses)
    frame = pd.DataFrame({"dose": dose, "w": w, "z": z, "y": y0 + z * (1 + 0.5 * e1)})
    return frame.assign(square=(dose - 3) ** 2), {"reference": y0, "shadow": "w"}


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
@pytest.mark.parametrize("order", range(3))
def test_a_cubic_through_three_points_leaves_the_envelope_unbounded(order):
    frame, options = with_eight_doses([0, 3, 7])
    frame = frame.sample(frac=1, random_state=order)
    with pytest.raises(hte.EstimationError, match=r"unbounded.*covariate_degree"):
        hte.fit(frame, "y", "z", "dose", **options).envelope([0, 1])
    mended = hte.fit(frame, "y", "z", "dose", covariate_degree=1, **options).envelope([0, 1])
    assert (mended.upper - mended.lower < 1).all()


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
def test_terms_that_are_collinear_for_everyone_leave_the_envelope_alone():
    frame, options = with_eight_doses(range(8))
    first, second = (
        hte.fit(rows, "y", "z", ["dose", "square"], **options).envelope([0, 1])
        for rows in (frame, frame[::-1])
    )
    assert_allclose(first.table, second.table, atol=1e-4)
    assert (first.upper - first.lower < 1).all()
