"""EconML's estimators, DoubleML and dualbounds, set up for the simulated designs."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from doubleml.utils import PSProcessorConfig
from dualbounds.delta import DeltaDualBounds
from dualbounds.generic import DualBounds
from econml.dml import CausalForestDML, LinearDML
from econml.iv.sieve import DPolynomialFeatures, SieveTSLS
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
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


def share_helped(frame: pd.DataFrame, covariates: list[str]) -> np.ndarray:
    """dualbounds' two bounds on P(y1 > y0) and its 95% interval, with the library's defaults."""
    with warnings.catch_warnings(action="ignore"):
        found = DualBounds(
            f=lambda y0, y1, x: y1 > y0,
            outcome=frame.y.to_numpy(),
            treatment=frame.z.to_numpy(dtype=int),
            covariates=frame[covariates].to_numpy(dtype=float),
            propensities=np.full(len(frame), 0.5),
        ).fit(verbose=False)
    return found.results().loc[["Estimate", "Conf. Int."]].to_numpy().ravel()


def sensitivity(
    frame: pd.DataFrame, covariates: list[str], rows: pd.DataFrame | None
) -> list[float]:
    """DoubleML's ATE, its largest bias from a confounder of strength 3%, and its robustness value.

    It uses the predictions in ``rows``, or else its own linear regression and logit.
    """
    np.random.seed(0)  # noqa: NPY002
    data = DoubleMLData(frame[["y", "z", *covariates]].astype(float), "y", "z", covariates)
    unclipped = PSProcessorConfig(clipping_threshold=1e-6)  # The chapter does not clip either.
    model = DoubleMLIRM(
        data, LinearRegression(), LogisticRegression(max_iter=10_000), ps_processor_config=unclipped
    )
    given = None
    if rows is not None:
        roles = {"ml_g0": "y0", "ml_g1": "y1", "ml_m": "propensity"}
        given = {"z": {role: rows[[column]].to_numpy() for role, column in roles.items()}}
    with warnings.catch_warnings(action="ignore"):
        model.fit(external_predictions=given).sensitivity_analysis(cf_y=0.03, cf_d=0.03)
    found = model.sensitivity_params
    return [model.coef.item(), (model.coef - found["theta"]["lower"]).item(), found["rv"].item()]


def sieve_tsls(y1: np.ndarray, y0: np.ndarray, x: np.ndarray, w: np.ndarray) -> Any:
    """y1 on a cubic in y0, with a cubic in w as instruments and x as linear controls."""
    model = SieveTSLS(
        t_featurizer=PolynomialFeatures(3),
        x_featurizer=PolynomialFeatures(0),
        z_featurizer=PolynomialFeatures(3),
        dt_featurizer=DPolynomialFeatures(3),
    )
    return model.fit(y1, y0, X=np.ones_like(w), W=x, Z=w)
