"""One replication of the paper's study, under a reading of its text (:doc:`/book/reading`)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .arrays import Array, Mask
from .basis import Box
from .designs import PaperDesign
from .errors import check_choice, check_integer
from .reference import Reference
from .steps import (
    bounded_fits,
    fit_odds,
    map_sample,
    regressors,
    y1_curves,
)

__all__: list[str] = []  # Reading is public through hte.replication.

GRID = np.linspace(-1.6, 1.4, 61)  # the central 98% of the paper's p(y0)
# The paper's p(y0). A replication needs only its moments, since it has the density by formula.
KNOWN = Reference(np.zeros(0), PaperDesign.y0_mean, PaperDesign.y0_sd**2)


@dataclass(frozen=True)
class Reading:
    """The choices in following the paper. The defaults were selected to match its table.

    Those for ``moments`` and ``scale_covariate_density`` depart from its text.

    Parameters
    ----------
    design
        ``"rescaled"``: the assignment logit takes x and y0 after the map to [-1, 1].
        ``"raw"``: it takes them as drawn.
    box
        The map of x and y0 to [-1, 1]. ``"fixed"`` divides them by 5; ``"minmax"`` maps each
        by its range in the complete sample.
    sobolev_order
        The highest derivative in the norm.
    moments
        The source of the means of x, y0 and y0^2: the complete ``"sample"``, which no real
        study has, or the ``"population"``. ``"mixed"`` takes that of x from the sample and the
        others from the population, which is all that a known p(y0) allows.
    scale_first_stage
        Whether p(y0 | x, z=1) is scaled to integrate to one, in place of c(x) as printed.
    scale_covariate_density
        Whether p(x | y0) is scaled to integrate to one, in place of dividing by p(y0).
    map_y1
        Whether y1 is mapped to [-1, 1] by its range among the treated, and mapped back after
        the fit. A reading that was pickled without this choice opens with ``False``.
    """

    design: str = "rescaled"
    box: str = "fixed"
    sobolev_order: int = 1
    moments: str = "sample"
    scale_first_stage: bool = False
    scale_covariate_density: bool = True
    map_y1: bool = True

    def __post_init__(self) -> None:
        check_choice("design", self.design, ("rescaled", "raw"))
        check_choice("box", self.box, ("fixed", "minmax"))
        check_integer("sobolev_order", self.sobolev_order, 0, 6)
        check_choice("moments", self.moments, ("sample", "population", "mixed"))
        for name in ("scale_first_stage", "scale_covariate_density", "map_y1"):
            check_choice(name, getattr(self, name), (True, False))

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"map_y1": False, **state})


def under_reading(
    x: Array,
    treated: Mask,
    y0: Array,
    y1: Array,
    bounds: Sequence[float],
    reading: Reading,
    degree: int,
) -> tuple[Array, Array]:
    """The steps of :func:`hte.estimate`, with the ``reading``'s choices as their arguments.

    The columns are (N,). Returns the ATEs (bounds,), and E[y1 | y0] (bounds, grid).
    """
    ranges = [(-5, 5) if reading.box == "fixed" else (v.min(), v.max()) for v in (x, y0)]
    y1_range = None if reading.map_y1 else (-1, 1)
    x_mean = 0 if reading.moments == "population" else None
    reference = Reference(y0, y0.mean(), y0.var()) if reading.moments == "sample" else KNOWN

    def p_y0(mapped: Array) -> Array:
        """The paper's normal density, for the mapped y0."""
        u = (sample.y0_box.from_unit(mapped) - KNOWN.mean) / PaperDesign.y0_sd
        return np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi * KNOWN.variance) * sample.y0_box.half_width

    sample = map_sample(x, treated, np.where(treated, y1, y0), ranges[0], ranges[1], y1_range)
    _, log_odds = fit_odds(sample, x_mean, reference)
    design = regressors(sample, log_odds, degree, reading.scale_first_stage)
    gammas = bounded_fits(design, sample.y1, bounds, degree, reading.sobolev_order)
    curves = y1_curves(
        sample, log_odds, gammas, degree, p_y0=None if reading.scale_covariate_density else p_y0
    )

    knots = curves[0].knots  # a fine grid of mapped y0, on which the ATE's integral is a sum
    values = np.array([curve(np.append(GRID, sample.y0_box.from_unit(knots))) for curve in curves])
    ates = np.average(values[:, len(GRID) :], axis=1, weights=p_y0(knots)) - KNOWN.mean
    return ates, values[:, : len(GRID)]


def in_papers_world(
    design: PaperDesign,
    reading: Reading,
    n: int,
    bounds: Sequence[float],
    degree: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """One replication: draw from the paper's design, and estimate under the ``reading``."""
    x, z, _, y0, y1 = design._columns(n, rng).values()
    if reading.design == "rescaled" and reading.box == "minmax":
        mapped_y0, mapped_x = (Box.around(v).to_unit(v) for v in (y0, x))
        z = rng.random(n) < expit(PaperDesign("raw").logit(mapped_y0, mapped_x))
    return under_reading(x, z == 1, y0, y1, bounds, reading, degree)
