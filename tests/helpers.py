import io
import pickle
import subprocess
import sys
from textwrap import dedent

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from scipy.special import expit

import hte
from hte.reading import under_reading

RAW = hte.PaperDesign("raw")
Y0 = [-1.0, 0.0, 0.8]
rngs = st.integers(0, 10**6).map(np.random.default_rng)


def run_python(code, **options):
    """What the code prints in a fresh interpreter."""
    return subprocess.check_output([sys.executable, "-c", dedent(code)], text=True, **options)


def named_in_pickle(thing):
    """The paths of the classes and functions that its pickle names, but for numpy's."""
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(thing))).load()
    return {path for path in named if not path.startswith("numpy.")}


def slow_except(cases, *quick):
    """The cases of a parametrised test, with all but the ``quick`` ones marked slow."""
    assert all(case in cases for case in quick)
    return [pytest.param(case, marks=[] if case in quick else pytest.mark.slow) for case in cases]


def replicate_once(complete, bounds, reading=hte.Reading()):
    """One replication of the paper's study on this sample: the ATEs, and the curves."""
    x, z, y0, y1 = complete[["x", "z", "y0", "y1"]].to_numpy().T
    return under_reading(x, z == 1, y0, y1, bounds, reading, 3)


def fit(frame, **options):
    """A fit under the norm bound, with the raw design's columns and reference, unless told."""
    defaults = {"outcome": "y", "treatment": "z", "covariates": ["x"], "bound": "auto"}
    if "arm" not in options:
        defaults["reference"] = RAW.reference
    return hte.fit(frame, **{**defaults, **options})


def fit_shadow(design, n=3000, seed=0, **options):
    frame = design.sample(n, seed)
    return fit(
        frame, covariates=design.covariates, reference=design.reference, shadow="w", **options
    )


def figures(result, y0=(-0.5, 0.0, 0.5)):
    return np.array([result.ate, result.att, result.atu, *result.ate_range(), *result.curve(y0)])


def trial(n=4000, seed=0, confounded=False):
    """A trial with one-sided noncompliance and skewed earnings, in which the effect is 2."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    site = rng.choice(["north", "south", "east"], size=n)
    y0 = np.exp(1 + 0.5 * x + 0.3 * (site == "east") + 0.7 * rng.normal(size=n))
    y0 *= rng.random(n) > 0.25
    offered = rng.random(n) < expit(0.5 + 0.8 * x * confounded)
    z = offered & (rng.random(n) < expit(0.6 + 0.3 * x - 0.1 * y0))
    return pd.DataFrame({"x": x, "site": site, "offered": offered * 1, "z": z * 1, "y": y0 + 2 * z})
