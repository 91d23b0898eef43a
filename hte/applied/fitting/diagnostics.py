"""Diagnostics of a fit: its weights, the strength of any instrument, and the slopes allowed."""

from dataclasses import dataclass

from hte.arrays import Array

from ..rounding import exceeds
from ..weighting.variance import WEAK_F
from .additive import AdditiveModel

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
    """Return the diagnostics, and warnings of a weak instrument or too steep a slope."""
    weighted = model.weighted
    options = model.weighted.options
    notes = []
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
