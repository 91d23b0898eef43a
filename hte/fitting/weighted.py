"""A study screened, weighted and put in standard units: all that comes before a first stage."""

import numpy as np

from ..data.screening import screen
from ..data.study import Study
from .mechanism import weigh
from .options import Options

__all__: list[str] = []


class WeightedStudy:
    """The covariates, the controls' ``odds``, and the ATT, which needs nothing more.

    ``y0`` and the covariates are in [-1, 1], and ``y1`` has mean 0 and variance 1 among the
    treated, so a bound means the same whatever the user's units. ``degrees`` are the degrees
    asked for, cut back to what y0's distinct values can support.
    """

    def __init__(self, study: Study, options: Options) -> None:
        self.study, self.options = study, options
        self.covariates, notes = screen(
            study, options.covariate_degree, clip=options.method == "regression"
        )
        self.weighting = weigh(study, self.covariates, options)
        self.notes = notes + self.weighting.notes
        self.odds, self.box = self.weighting.mechanism.odds, self.weighting.y0_box
        self.centre, self.scale = float(study.y1.mean()), float(study.y1.std())
        self.y0, self.y1 = self.box.to_unit(study.y0), (study.y1 - self.centre) / self.scale
        self.att = self.centre - float(np.average(study.y0, weights=self.odds))
        self.has_shadow = any(c.shadow for c in self.covariates)
        self.degrees = sorted({min(j, self.weighting.y0_degree) for j in options.degrees})
