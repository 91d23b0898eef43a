"""Diagnostics of a fit: its weights, the strength of any instrument, and the slopes allowed."""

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
    """The diagnostics that a result stores.

    ``odds`` are the controls' odds of treatment, and ``mechanism`` holds the logit's coefficients
    with their names. ``shadow_r2`` and ``shadow_f`` measure the strength of the instruments for y0,
    and are None if the fit has no such instrument.
    """

    odds: Array
    mechanism: tuple[tuple[str, float], ...]
    shadow_r2: float | None
    shadow_f: float | None


def diagnose(model: AdditiveModel) -> tuple[Diagnostics, list[str]]:
    """Return the diagnostics, and warnings of outliers, a weak instrument or too steep a slope."""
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
    """Return a warning for the covariate, and for y0, if outliers stretch the kernel's basis.

    The kernel method maps a variable's whole range to [-1, 1]. The warning is given if less than
    half of that range lies within the variable's winsorising limits.
    """
    covariate = weighted.covariates[0]
    variables = {covariate.name: covariate.values, weighted.study.outcome: weighted.y0}
    return [
        f"Outliers in {name!r} stretch the kernel method's basis, which can ruin the "
        'curve. Use method="regression".'
        for name, values in variables.items()
        if exceeds(0.5, winsorised_box(values).half_width)
    ]
