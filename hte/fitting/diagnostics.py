"""How far to trust a fit: its weights, its shadow's strength, and the slopes the data allow."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..data.sampling import WEAK_F
from ..data.spread import fenced_box
from ..rounding import exceeds
from .additive import AdditiveModel

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Diagnostics:
    odds: Array
    mechanism: tuple[tuple[str, float], ...]
    shadow_r2: float | None
    shadow_f: float | None


def diagnose(model: AdditiveModel) -> tuple[Diagnostics, list[str]]:
    """The diagnostics, and a warning for each that is out of line."""
    concerns, data, options = [], model.data, model.data.options
    if options.method == "kernel":
        covariate = data.covariates[0]
        columns = {covariate.name: np.concatenate(covariate.parts), data.study.outcome: data.y0}
        for name, values in columns.items():
            if exceeds(0.5, fenced_box(values).half_width):  # of the [-1, 1] that the values span
                concerns.append(
                    f"Outliers in {name!r} stretch the kernel method's basis, which can ruin the "
                    'curve. Use method="regression".'
                )
    r2 = f = None
    if data.has_shadow:
        r2, f = model.moments.shadow_r2, model.moments.shadow_f
        if f < WEAK_F:
            concerns.append(
                f"The shadow is weak (F = {f:.1f}, below {WEAK_F}): it explains {r2:.1%} of y0 "
                "given the covariates. Rely on hte.who_gains, not on this curve."
            )
    if options.slope is not None and exceeds(abs(options.slope), model.max_slope):
        concerns.append(
            f"slope={options.slope:g} would make y1 vary more than it does: the data allow "
            f"slopes up to about {model.max_slope:.3g} in size."
        )
    mechanism = tuple(data.weighting.in_user_units())
    return Diagnostics(data.weighting.mechanism.odds, mechanism, r2, f), concerns
