import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import hte
from hte.applied.data.limits import read_limits

from ...helpers import fit, trial

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("y", "limits", "discrete"),
    [
        (RNG.random(1000) < 0.002, (0, 1), True),
        (RNG.integers(1, 6, 1000), (1, 5), True),
        (RNG.integers(0, 11, 1000), (0, 10), True),
        (RNG.poisson(1, 1000), (0, np.inf), True),
        (RNG.lognormal(size=1000), (0, np.inf), False),
        (RNG.random(1000), (0, 1), False),
        (RNG.normal(size=1000), (-np.inf, np.inf), False),
        (1 + RNG.poisson(8, 1000), (0, np.inf), True),  # days in hospital are no rating scale
        (0.3 * RNG.random(1000), (0, np.inf), False),  # and grams are no share
    ],
)
def test_limits_that_are_plain(y, limits, discrete):
    found = read_limits(1.0 * y, None, "y")
    assert (found.low, found.high, found.discrete) == (*limits, discrete)


def near_the_ceiling(kind):
    """Nearly all the treated reach the top, though those who decline started higher."""
    rng = np.random.default_rng(3)
    x, top = rng.normal(size=3000), {"0/1": 1, "ordinal": 4, "count": 4, "cost": 1}[kind]
    y0, y1 = rng.binomial(top, expit(1 + 1.5 * x)), rng.binomial(top, expit(4 + 2 * x))
    offered = rng.random(3000) < 0.5
    z = offered & (rng.random(3000) < expit(-1 - 1.5 * x - y0 / top))
    y = np.where(z, y1, y0)
    if kind in ("count", "cost"):  # the mirror image, with a long tail
        y = (top - y) * (rng.geometric(0.5, 3000) if kind == "count" else rng.lognormal(size=3000))
    return pd.DataFrame({"x": x, "y": y, "z": z, "offered": offered})


@pytest.mark.filterwarnings("ignore::hte.FitWarning")
@pytest.mark.parametrize("kind", ["0/1", "ordinal", "count", "cost"])
def test_no_range_envelope_or_allowed_slope_leaves_the_limits(kind):
    frame = near_the_ceiling(kind)
    result, offered = fit(frame, arm="offered"), frame[frame.offered]
    (low, high), share, base = result.limits, offered.z.mean(), offered.y[~offered.z].mean()
    sweep, envelope = result.sensitivity(), result.envelope()
    allowed = sweep.table.allowed.to_numpy()
    for y1 in (
        base + (np.array(result.ate_range()) - share * result.att) / (1 - share),
        envelope.table.to_numpy().T + envelope.grid,
        sweep.hte[allowed] + sweep.grid,
        sweep.atus[allowed] + base,
    ):
        assert ((low - 1e-8 <= y1) & (y1 <= high + 1e-8)).all()
    free = fit(frame, arm="offered", support=(None, None)).envelope()
    assert not np.allclose(free.table, envelope.table)
    sweep.plot_curves()


def test_a_point_estimate_beyond_its_limits_or_its_range_is_flagged():
    summary = " ".join(fit(near_the_ceiling("0/1"), arm="offered").summary().split())
    assert "outside the outcome's limits (0 to 1)" in summary and "outside its own range" in summary
    assert "0 to 1 (inferred" in summary
    assert "outside" not in fit(hte.PaperDesign("raw").sample()).summary()


def test_stated_limits():
    result = fit(trial(), arm="offered", support=(0, 1000))
    assert result.limits == (0, 1000) and "0 to 1000 (stated)" in result.summary()
    with pytest.raises(hte.InputError, match=r"'y' runs from 0 to .* outside support"):
        fit(trial(), arm="offered", support=(0, 1))
    for support in (3, (1, 0), (0, np.nan), (0, 1, 2), "01", ("0", "1")):
        with pytest.raises(hte.InputError, match="support must be"):
            fit(trial(), arm="offered", support=support)


@pytest.mark.filterwarnings("ignore:slope=1 would")
def test_few_values_are_tabulated_and_drawn_at_those_values_only():
    frame = trial().assign(y=lambda f: f.y > 3)
    result = fit(frame, covariates=[], arm="offered", slope=1)
    assert_allclose(result.curve([0, 0.5, 1]), result.att)
    bootstrap, sweep, envelope = result.bootstrap(5), result.sensitivity(), result.envelope()
    for table in (bootstrap.band(), sweep.curves, envelope.table):
        assert list(table.index) == [0, 1]
    for ax in (result.plot(), bootstrap.plot(), sweep.plot_curves()):
        for line in ax.lines:
            assert list(line.get_xdata()) == [0, 1] and line.get_linestyle() == "None"
