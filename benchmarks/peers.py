"""EconML's estimators, set up for the simulated designs."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from econml.dml import CausalForestDML, LinearDML
from econml.iv.sieve import DPolynomialFeatures, SieveTSLS
from sklearn.preprocessing import PolynomialFeatures

LEARNERS = {"LinearDML": LinearDML, "CausalForestDML": CausalForestDML}


def dml(name: str, frame: pd.DataFrame) -> Any:
    """The library's defaults, on one thread, adjusting for every observed column."""
    threads = {"n_jobs": 1} if name == "CausalForestDML" else {}
    model = LEARNERS[name](discrete_treatment=True, random_state=0, **threads)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # scikit-learn's, about EconML's defaults
        return model.fit(frame.y, frame.z, X=frame.drop(columns=["y", "z"]))


def dml_effects(name: str, frame: pd.DataFrame) -> tuple[float, float]:
    """The ATT and the ATE."""
    effects = dml(name, frame).effect(frame.drop(columns=["y", "z"]))
    return float(effects[frame.z == 1].mean()), float(effects.mean())


def sieve_tsls(y1: np.ndarray, y0: np.ndarray, x: np.ndarray, w: np.ndarray) -> Any:
    """y1 on a cubic in y0, with a cubic in w as instruments and x as linear controls."""
    model = SieveTSLS(
        t_featurizer=PolynomialFeatures(3),
        x_featurizer=PolynomialFeatures(0),
        z_featurizer=PolynomialFeatures(3),
        dt_featurizer=DPolynomialFeatures(3),
    )
    return model.fit(y1, y0, X=np.ones_like(w), W=x, Z=w)
