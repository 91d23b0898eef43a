import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hte

from ..helpers import Y0, figures, fit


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


def test_a_later_format_is_refused(frame, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(hte.fitting.result, "FORMAT", 99)
        data = pickle.dumps(fit(frame))
    with pytest.raises(hte.InputError, match="Upgrade"):
        pickle.loads(data)
