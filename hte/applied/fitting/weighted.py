"""The steps before a first stage: screen the covariates, fit the logit, standardise the units."""

import numpy as np

from hte.errors import InputError

from ..data.checked import Data
from ..weighting import wald
from ..weighting.propensity import ArmWeights
from ..weighting.screening import Covariate
from ..weighting.selection import fit_selection, screen_study
from .options import Options

__all__: list[str] = []


class WeightedStudy:
    """A study (a sample and a reference for p(y0)) with its fitted ``selection`` model.

    The outcomes are put in standard units, so that a norm bound means the same in every data set.

    Attributes
    ----------
    y0 : (n0,)
        The controls' outcomes, mapped to [-1, 1] by ``y0_box``. An outcome beyond the winsorising
        limits is not clipped, and falls outside [-1, 1].
    y1 : (n1,)
        The treated units' outcomes, less ``y1_mean`` and divided by ``y1_sd``.
    treated_weights : (n1,), control_weights : (n0,)
        The sampling weights w, which together sum to one. ``treated_weights`` sum to
        ``treated_share``.
    odds_weights : (n0,)
        w x odds, with which the controls represent the treated.
    inverse_probability_weights : (n0,)
        w x (1 + odds), with which the controls represent the whole population.
    degrees
        The degrees in y0 that were asked for, each capped at one less than the number of distinct
        values of y0.
    """

    def __init__(self, study: Data, options: Options, arms: ArmWeights) -> None:
        self.study = study
        self.options = options
        screened = screen_study(study)
        _check_covariates(study, options, *screened)
        degrees = options.mechanism_x, options.mechanism_y0
        self.selection = selection = fit_selection(study, arms, screened, degrees)
        self.covariates = selection.covariates
        self.has_shadow = any(c.shadow for c in self.covariates)
        self.degrees = sorted({min(j, selection.max_y0_degree) for j in options.degrees})

        self.treated_weights = selection.treated_weights
        self.control_weights = selection.control_weights
        self.odds_weights = selection.odds_weights
        self.inverse_probability_weights = self.control_weights + self.odds_weights
        self.treated_share = float(self.treated_weights.sum())
        self.att = wald.overall(study, arms).ratio.item()

        self.y0_box = selection.y0_terms.box
        self.y0 = self.y0_box.to_unit(study.y0)
        self.y1_mean = float(self.treated_weights @ study.y1) / self.treated_share
        centred = study.y1 - self.y1_mean
        self.y1_sd = float(np.sqrt(self.treated_weights @ centred**2 / self.treated_share))
        self.y1 = centred / self.y1_sd


def _check_covariates(
    study: Data, options: Options, covariates: list[Covariate], notes: list[str]
) -> None:
    """Raise an error if the screened covariates cannot be used.

    The treated or the controls may have fewer than two rows for each term. Or screening may have
    removed every instrument for y0.
    """
    terms = 1 + sum(c.degree(options.covariate_degree) for c in covariates)
    rows = min(len(study.y1), len(study.y0))
    if 2 * terms > rows:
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
