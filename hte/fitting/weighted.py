"""A study screened, weighted and put in standard units: all that comes before a first stage."""

import numpy as np

from ..data.att import att
from ..data.balance import Comparison
from ..data.odds import GROUPS, weigh
from ..data.screening import Covariate, check_terms, screen
from ..data.study import Study
from ..errors import InputError
from .options import Options

__all__: list[str] = []


class WeightedStudy:
    """The covariates, the mechanism's ``weighting`` and the ATT.

    ``y0`` and the covariates are in [-1, 1], and ``y1`` has mean 0 and variance 1 among the
    treated, so a bound means the same whatever the user's units. ``degrees`` are the degrees
    asked for, cut back to what y0's distinct values can support.

    ``w1`` and ``w0`` are the treated's and the controls' sampling weights, and sum to one
    together. Weighted by ``stand_in`` the controls stand for the treated; by ``whole``, for all.
    """

    def __init__(self, study: Study, options: Options, comparison: Comparison) -> None:
        self.study, self.options, robust = study, options, options.method == "regression"
        self.covariates, notes = screen(study.columns, GROUPS, study.sampling.weights, robust)
        _check_room(study, self.covariates, options.covariate_degree, notes)
        degrees = options.mechanism_x, options.mechanism_y0
        self.weighting = weigh(study, comparison, self.covariates, degrees, robust)
        self.notes, self.box = notes + self.weighting.notes, self.weighting.y0_box
        (self.w1, self.w0), self.stand_in = self.weighting.shares, self.weighting.stand_in
        self.whole, self.share = self.w0 + self.stand_in, float(self.w1.sum())
        self.centre = float(self.w1 @ study.y1) / self.share
        self.scale = float(np.sqrt(self.w1 @ (study.y1 - self.centre) ** 2 / self.share))
        self.y0, self.y1 = self.box.to_unit(study.y0), (study.y1 - self.centre) / self.scale
        self.att = att(study, comparison)
        self.has_shadow = any(c.shadow for c in self.covariates)
        self.degrees = sorted({min(j, self.weighting.y0_degree) for j in options.degrees})


def _check_room(study: Study, covariates: list[Covariate], degree: int, notes: list[str]) -> None:
    terms = 1 + sum(c.degree(degree) for c in covariates)
    check_terms(terms)
    if 2 * terms > (rows := min(len(study.y1), len(study.y0))):
        raise InputError(
            f"The covariates make {terms} terms, but the smaller group has too few rows for "
            f"them: {rows}, where two for each term are needed. Use fewer covariates, or "
            "covariate_degree=1."
        )
    shadows = [c.name for c in study.columns if c.shadow]
    if shadows and not any(c.shadow for c in covariates):
        raise InputError(
            f"shadow={shadows} adds nothing to the covariates. {' '.join(notes)} "
            "Choose another shadow variable, or none."
        )
