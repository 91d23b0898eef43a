import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hte

from ...helpers import RAW, Y0, figures, fit, trial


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
    result = fit(frame)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary() == result.summary()
    assert copy.bootstrap(3).draws.equals(result.bootstrap(3).draws)


def test_the_norm_bounds_curve_is_shown_with_others_that_fit_as_well():
    """Everyone gains exactly 2, yet the default curve falls."""
    result = fit(trial(20_000), arm="offered")
    bootstrap = result.bootstrap(5)
    estimate, lower, upper = (line.get_ydata() for line in bootstrap.plot().lines)
    assert estimate[0] > 2.5 > 1 > estimate[-1] and ((lower < 2) & (upper > 2)).all()
    for text in (result.summary(), str(bootstrap.band()), repr(bootstrap)):
        assert "envelope" in text
    stated = fit(trial(), arm="offered", slope=0.5)
    for fitted, drawn in ((result, True), (stated, False)):
        assert ("envelope" in fitted.plot().get_legend_handles_labels()[1]) == drawn
    assert result.tidy().rests_on.ate_low == "weak ignorability and the logit"


def test_work_beyond_a_limit_is_refused_at_once(frame):
    result, grid = fit(frame), np.linspace(-1, 1, 10**6)
    for work in (
        lambda: result.bootstrap(10**9),
        lambda: result.bootstrap(10**5, y0=grid[::100]),
        lambda: result.bootstrap(y0=grid),
        lambda: result.envelope(grid),
        lambda: result.sensitivity(y0=grid),
        lambda: result.sensitivity(grid),
        lambda: hte.replicate(n=10**10),
        lambda: hte.replicate(10**9),
        lambda: hte.PaperDesign().sample(10**10),
        lambda: hte.ShadowDesign(1000).sample(10**7),
    ):
        with pytest.raises(hte.InputError, match=r"(to|limit is) \d+,000|limit is \d"):
            work()


def test_effect_plots_show_zero_even_when_every_effect_is_far_from_it(frame):
    result = hte.fit(frame.assign(y=frame.y + 50 * frame.z), "y", "z", "x", reference=RAW.reference)
    sweep = result.sensitivity()
    for plot in (result.plot, sweep.plot, sweep.plot_curves, result.envelope([0, 0.5]).plot):
        ax = plot()
        ax.figure.canvas.draw()
        (tick,) = ax.yaxis.get_minor_ticks()
        assert tick.get_loc() == 0 and tick.gridline.get_visible() and ax.get_ylim()[0] < 0
