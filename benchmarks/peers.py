"""EconML's estimators, DoubleML and dualbounds, set up for the simulated designs."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from dualbounds.delta import DeltaDualBounds
from econml.dml import CausalForestDML, LinearDML
from econml.iv.sieve import DPolynomialFeatures, SieveTSLS
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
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


def _irm(frame: pd.DataFrame, roles: dict[str, Any]) -> Any:
    """DoubleML's interactive model, fitted with its defaults and boosting that stops early."""
    x = pd.get_dummies(frame[roles["covariates"]], dtype=float)
    clusters = roles.get("clusters")
    table = x.join(frame[["y", "z", *filter(None, [clusters])]].astype(float))
    np.random.seed(0)  # noqa: NPY002  (DoubleML draws its folds from numpy's global stream)
    model = DoubleMLIRM(
        DoubleMLData(table, "y", "z", list(x), cluster_cols=clusters),
        HistGradientBoostingRegressor(early_stopping=True, random_state=0),
        HistGradientBoostingClassifier(early_stopping=True, random_state=0),
    )
    with warnings.catch_warnings(action="ignore"):
        return model.fit()


def double_ml(frame: pd.DataFrame, roles: dict[str, Any]) -> np.ndarray:
    """The ATE and its 95% interval."""
    model = _irm(frame, roles)
    return np.append(model.coef, model.confint())


def double_ml_contrast(frame: pd.DataFrame, roles: dict[str, Any]) -> tuple[float, float]:
    """The top quarter's effect less the bottom's, by its cross-fitted y0; and a standard error."""
    model = _irm(frame, roles)
    quarters = pd.qcut(model.predictions["ml_g0"].ravel(), 4, labels=False)
    table = model.gate(pd.get_dummies(quarters).add_prefix("quarter ")).summary
    effects, errors = table["coef"].to_numpy(), table["std err"].to_numpy()
    return float(effects[-1] - effects[0]), float(np.hypot(errors[-1], errors[0]))


def lowest_quarter(frame: pd.DataFrame, covariates: list[str]) -> np.ndarray:
    """dualbounds' two bounds and 95% interval for a plain trial, with the library's defaults."""
    cut = frame.y[~frame.z].quantile(0.25)
    with warnings.catch_warnings(action="ignore"):
        found = DeltaDualBounds(
            f=lambda y0, y1, x: (y1 - y0) * (y0 <= cut),
            h=lambda fval, z1, z0: fval / z0,
            z0=lambda y0, x: y0 <= cut,
            z1=lambda y1, x: 0 * y1,
            outcome=frame.y.to_numpy(),
            treatment=frame.z.to_numpy(dtype=int),
            covariates=frame[covariates].to_numpy(dtype=float),
            propensities=np.full(len(frame), 0.5),
        ).fit(verbose=False)
    return found.results().loc[["Estimate", "Conf. Int."]].to_numpy().ravel()


def sieve_tsls(y1: np.ndarray, y0: np.ndarray, x: np.ndarray, w: np.ndarray) -> Any:
    """y1 on a cubic in y0, with a cubic in w as instruments and x as linear controls."""
    model = SieveTSLS(
        t_featurizer=PolynomialFeatures(3),
        x_featurizer=PolynomialFeatures(0),
        z_featurizer=PolynomialFeatures(3),
        dt_featurizer=DPolynomialFeatures(3),
    )
    return model.fit(y1, y0, X=np.ones_like(w), W=x, Z=w)
