"""What a result offers: range, sensitivity, envelope, bootstrap, summary, plots, storage."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hte

from .helpers import RAW, figures, fit, fit_shadow, trial

Y0 = [-1.0, 0.0, 0.8]


@pytest.mark.parametrize("rho", [-0.9, 0, 0.5, 0.9])
def test_range_holds_the_truth(rho):
    low, high = fit(hte.PaperDesign("raw", rho).sample(300_000)).ate_range()
    assert low < 0.9 < high
    assert high - low == pytest.approx(0.34, abs=0.04)


def test_range_closes_when_assignment_ignores_y0():
    complete = RAW.sample(100_000, complete=True)
    z = np.random.default_rng(1).random(len(complete)) < 0.4
    frame = complete.assign(z=z, y=complete.y1.where(z, complete.y0))
    assert_allclose(fit(frame, reference=complete[["x", "y0"]]).ate_range(), 0.9, atol=0.02)


def test_sensitivity_is_the_fit_at_each_slope(frame):
    sweep = fit(frame).sensitivity(y0=Y0)
    assert sweep.max_slope == pytest.approx(2.5, abs=0.3)
    assert {0, 1} < set(sweep.table.index) and sweep.table.allowed.all()
    for slope in sweep.slopes[[1, 6, -2]]:
        direct = fit(frame, slope=slope)
        assert_allclose(sweep.table.loc[slope, ["ate", "atu"]].tolist(), [direct.ate, direct.atu])
        assert_allclose(sweep.curves[slope], direct.curve(Y0))


def test_a_slope_the_data_rule_out(frame):
    assert not fit(frame).sensitivity([4]).table.allowed[4]
    with pytest.warns(hte.FitWarning, match="slope=4"):
        fit(frame, slope=4)


def test_envelope_holds_the_truth_and_narrows_with_each_condition():
    result = fit(RAW.sample(30_000))
    wide, rising, bounded = (
        result.envelope(Y0, **o) for o in ({}, {"increasing": True}, {"bound": 20})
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
    envelope, curves = result.envelope(Y0, level=1e-6), result.sensitivity(y0=Y0).curves
    assert_allclose(envelope.table, curves.agg(["min", "max"], axis=1), atol=0.01)


def test_a_shadow_narrows_the_envelope():
    design = hte.ShadowDesign(d=2)
    envelope = fit_shadow(design, 30_000).envelope(Y0)
    assert ((envelope.lower < design.curve(Y0)) & (design.curve(Y0) < envelope.upper)).all()
    assert (envelope.upper - envelope.lower).max() < 0.2


@pytest.mark.parametrize("rows", [None, 1000])
def test_bootstrap_spread_matches_the_delta_method(frame, rows):
    sample = RAW.reference.rvs(rows or 1, random_state=0)
    result = fit(frame, reference=sample if rows else RAW.reference, covariates=[])
    variance = (frame.y - result.att * frame.z).var() / len(frame) + (
        sample.var() / rows if rows else 0
    )
    assert result.bootstrap(300).draws.att.std() == pytest.approx(
        variance**0.5 / frame.z.mean(), rel=0.12
    )


@pytest.mark.parametrize("method", ["regression", "kernel"])
def test_intervals_and_bands_nest(frame, method):
    result = fit(frame, method=method)
    bootstrap = result.bootstrap(60)
    wide, narrow = bootstrap.conf_int(), bootstrap.conf_int(0.5)
    assert (list(wide.index), list(wide)) == (["ate", "att", "atu"], ["lower", "upper"])
    assert ((wide.lower < narrow.lower) & (narrow.upper < wide.upper)).all()
    pointwise, uniform = bootstrap.band(), bootstrap.band(uniform=True)
    assert_allclose(pointwise.estimate, result.curve(pointwise.index))
    assert (uniform.upper - uniform.lower).mean() > 1.1 * (pointwise.upper - pointwise.lower).mean()
    low, high = bootstrap.range_interval()
    assert low < result.ate_range()[0] < result.ate_range()[1] < high
    with pytest.raises(hte.InputError, match="level"):
        bootstrap.conf_int(95)


@pytest.mark.filterwarnings("ignore:The weights rest")
def test_failed_draws_are_counted():
    result = fit(RAW.sample(200, seed=1))
    with pytest.warns(hte.FitWarning, match=r"\d+ of 100 bootstrap draws failed"):
        bootstrap = result.bootstrap(100)
    assert bootstrap.failed + len(bootstrap.draws) == 100


def test_a_category_that_resampling_makes_rare_fails_no_draw():
    frame = trial()
    frame.loc[frame.groupby(["offered", "z"]).head(5).index, "site"] = "west"
    assert fit(frame, covariates=["x", "site"], arm="offered").bootstrap(50).failed == 0


def test_curve_keeps_shape_and_warns_outside_the_support(frame):
    result = fit(frame)
    assert result.curve([[0.0, 0.1]]).shape == (1, 2)
    assert isinstance(result.curve(0), float)
    with pytest.warns(hte.FitWarning, match="outside the data's support"):
        result.curve([0, 10])
    with pytest.raises(hte.InputError, match="y0"):
        result.curve([np.nan])


def test_summary_and_tidy(frame):
    result = fit(frame, bound=1)
    for phrase in ("identified", "ATE range", "norm bound", "Largest weight", "1 (active)", "y0^2"):
        assert phrase in result.summary() and phrase in result.summary()._repr_html_()
    assert_allclose(result.tidy().estimate, figures(result)[:5])
    assert result.tidy().rests_on["ate"] == "the norm bound"


def test_users_text_stays_text_and_plots_use_the_given_axes(frame):
    name, shadow = r"$\bad{$ <b>", "<script>$_$"
    frame = hte.ShadowDesign(1).sample().rename(columns={"y": name, "w": shadow})
    result = hte.fit(frame, name, "z", "x1", shadow=shadow, reference=hte.ShadowDesign().reference)
    page = result.summary()._repr_html_()
    assert "<b>" not in page and "<script>" not in page and "&lt;script&gt;" in page
    sweep = result.sensitivity()
    for plot in (
        result.plot,
        result.plot_overlap,
        sweep.plot,
        sweep.plot_curves,
        result.envelope(Y0).plot,
        result.bootstrap(5).plot,
    ):
        ax = plt.subplots()[1]
        assert plot(ax) is ax and ax.get_xlabel() and ax.get_ylabel()
        ax.figure.canvas.draw()
    line = result.plot().lines[0]
    assert_allclose(line.get_ydata(), result.curve(line.get_xdata()))


def test_pickle_round_trip(frame):
    result = fit(frame, method="kernel")
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary() == result.summary()
    assert copy.bootstrap(3).draws.equals(result.bootstrap(3).draws)


def test_results_stored_in_format_1_still_open():
    """The file is never regenerated: a change that breaks this test needs a migration."""
    stored = pickle.loads((Path(__file__).parent / "data" / "format-1.pickle").read_bytes())
    result = stored["result"]
    assert_allclose(figures(result, [1, 3]), stored["figures"])
    assert "site=" in result.summary() and result.bootstrap(3).failed == 0
    assert_allclose(stored["bootstrap"].conf_int(), stored["conf_int"])
    assert stored["sensitivity"].table.shape[1] == 4 and stored["envelope"].table.shape == (2, 2)
    assert list(stored["replication"].table.index) == [25]


def test_a_later_format_is_refused(frame, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(hte.result, "FORMAT", 99)
        data = pickle.dumps(fit(frame))
    with pytest.raises(hte.InputError, match="Upgrade"):
        pickle.loads(data)
