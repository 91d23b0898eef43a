"""How far to trust a fit: its weights, its shadow's strength, and the slopes the data allow."""

from dataclasses import dataclass

from hte.arrays import Array

from ..descriptive import winsorised_box
from ..rounding import exceeds
from ..weighting.variance import WEAK_F
from .additive import AdditiveModel
from .weighted import WeightedStudy

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The controls' ``odds``, the ``mechanism``'s named coefficients, and any shadow's strength."""

    odds: Array
    mechanism: tuple[tuple[str, float], ...]
    shadow_r2: float | None
    shadow_f: float | None


def diagnose(model: AdditiveModel) -> tuple[Diagnostics, list[str]]:
    """The diagnostics, and a note for each that is out of line."""
    weighted = model.weighted
    options = model.weighted.options
    notes = _outlier_notes(weighted) if options.method == "kernel" else []
    r2 = f = None
    if weighted.has_shadow:
        r2 = model.first_stage.shadow_r2
        f = model.first_stage.shadow_f
        if f < WEAK_F:
            notes.append(
                f"The shadow is weak (F = {f:.1f}, below {WEAK_F}): it explains {r2:.1%} of y0 "
                "given the covariates. Rely on hte.who_gains, not on this curve."
            )
    if options.slope is not None and exceeds(abs(options.slope), model.max_slope):
        notes.append(
            f"slope={options.slope:g} would make y1 vary more than it does: the data allow "
            f"slopes up to about {model.max_slope:.3g} in size."
        )
    selection = weighted.selection
    return Diagnostics(selection.mechanism.odds, tuple(selection.in_user_units()), r2, f), notes


def _outlier_notes(weighted: WeightedStudy) -> list[str]:
    """A note for each variable whose fences hold less than half of the [-1, 1] that it spans."""
    covariate = weighted.covariates[0]
    variables = {covariate.name: covariate.values, weighted.study.outcome: weighted.y0}
    return [
        f"Outliers in {name!r} stretch the kernel method's basis, which can ruin the "
        'curve. Use method="regression".'
        for name, values in variables.items()
        if exceeds(0.5, winsorised_box(values).half_width)
    ]
