""":func:`hte.fit`, and what hangs on its result.

A fit checks its ``options``, and makes a ``weighted`` study. The first stage (``regression``) gives
an ``additive`` model of phi. One of the ``assumptions`` picks a phi, with ``tuning`` if it is the
norm bound or a shadow, and ``diagnostics`` go with it into a ``result``. The bounded fit is the
paper's, except that its ``sieve`` leaves some coefficients free.

From a result come the ``sensitivity`` sweep, the ``envelope`` and the ``bootstrap``. Its ATE's
range is from ``gains.ate_range``. ``coupling`` and ``shadow_design`` serve the book's chapters, and
no fit uses them.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from hte.errors import InputError

from ..data.frames import Roles, name_list
from ..data.reading import read_data
from ..learning.supplied import check_learners
from ..summary import warn_of
from ..weighting.nuisances import learn_arms
from ..weighting.overlap import check_overlap
from .additive import AdditiveModel
from .assumptions import estimate
from .diagnostics import diagnose
from .options import check_options
from .result import Result
from .weighted import WeightedStudy

__all__ = ["fit"]


def fit(
    frame: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Sequence[Hashable] | str = (),
    *,
    reference: Any = None,
    arm: Hashable | None = None,
    shadow: Sequence[Hashable] | str = (),
    slope: float | None = None,
    method: str = "regression",
    bound: float | str = "auto",
    degree: int | str = 3,
    covariate_degree: int = 3,
    mechanism_x: int = 1,
    mechanism_y0: int = 2,
    treated: Any = None,
    missing: str = "raise",
    strata: Hashable | None = None,
    clusters: Hashable | None = None,
    weights: Hashable | None = None,
    support: tuple[float | None, float | None] | None = None,
    propensity: Any = None,
    learner: Any = None,
    seed: int = 0,
    n_jobs: int | None = 1,
) -> Result:
    """Estimate HTE(y0) = E[y1 - y0 | y0] when treatment depends on y0.

    The assumptions that the paper states identify the ATT. The ATU, the ATE and the curve need one
    more: a ``shadow`` variable, a ``slope`` or, with neither, the paper's norm bound
    (:doc:`/book/twin-world`). :doc:`/book/inputs` lists what the columns may hold.

    Parameters
    ----------
    frame
        A pandas or polars DataFrame, or an Arrow table, with a row for each unit.
        It is not changed.
    outcome, treatment
        The columns with the observed outcome, and with whether the unit was treated.
    covariates
        Columns measured before treatment, holding numbers, categories or dates.
    reference
        The distribution of y0 in the whole population: a frozen scipy distribution; a sample
        (array or Series); a frame with the covariates and y0 (named ``y0``, or as the
        outcome); or ``{"mean": ..., "sd": ...}``.
    arm
        In place of ``reference``, the column that says who was offered the treatment in a trial
        with one-sided noncompliance. The effects then describe the offered arm.
    shadow
        Further columns that predict y0 but leave E[y1 | y0, x] alone: instruments for y0. (In the
        missing-data literature the name means a variable that is excluded from selection.)
    slope
        The assumed slope of y1 on y0 given the covariates; 1 is a constant effect given them.
        Nothing is then left for ``bound`` and ``degree`` to settle, so only an envelope uses them.
    method
        The first stage: ``"regression"``, or the paper's ``"kernel"``, which takes one
        continuous covariate and neither ``shadow`` nor ``slope``.
    bound
        The bound B, for y1 scaled to variance one; ``numpy.inf`` for none; or ``"auto"``.
        :doc:`/book/fit-details` converts it to the paper's scale.
    degree
        The paper's J, from 1 to 10: the degree in y0 (and in x, for the kernel method).
        ``"auto"`` chooses from 1 to 5.
    covariate_degree
        The degree in each continuous covariate, from 1 to 10, for the regression method.
    mechanism_x, mechanism_y0
        The degrees of the logit of treatment in each covariate and in y0, from 1 to 4.
    treated
        The label that means treated, if the treatment is not 0/1 or bool.
    missing
        What to do about missing or infinite values: ``"raise"``; ``"drop"`` to drop and count
        those rows; or ``"indicator"`` to keep any that lack only covariates, by filling each gap
        and marking it. That is sound in a trial, and otherwise assumes more (:doc:`/book/inputs`).
    strata
        The column of blocks within which the offer was random, at rates that may differ. There
        may be any number, down to matched pairs. A reference frame with this column will do too.
    clusters
        The column of groups whose units are not independent, such as schools.
    weights
        The column of sampling weights, for the regression method. They are not counts of rows.
    support
        The least and greatest possible outcome, with None for no limit. By default they are
        inferred where they are plain (:attr:`hte.Result.limits`).
    propensity
        With ``arm``, the chance of an offer given the covariates: a number, a column's name or a
        Series if it is known. Or a scikit-learn classifier that is to learn it, which also serves
        a reference frame.
    learner
        A scikit-learn regressor for the outcome (or a classifier, for a yes or no), in the
        comparison with the arm not offered or the reference frame. The default is a ridge
        regression, boosted trees or both, by out-of-fold loss (:doc:`/book/trials`). An estimator
        is cloned for each fold, and is neither changed nor stored.
    seed
        Deals the rows into folds, and seeds any estimator whose ``random_state`` is None. The same
        data and seed give the same answer, in whatever order the rows and columns come, unless some
        covariates are collinear or an estimator of yours heeds their order.
    n_jobs
        The number of joblib workers for the folds, or -1 for all. The answer is the same.

    Examples
    --------
    >>> import hte
    >>> world = hte.PaperDesign("raw")
    >>> result = hte.fit(world.sample(100_000), outcome="y", treatment="z", covariates=["x"],
    ...                  reference=world.reference, slope=1.25)
    >>> round(result.att, 1), round(result.ate, 1)
    (0.5, 0.9)
    """
    options = check_options(
        method, degree, bound, slope, covariate_degree, mechanism_x, mechanism_y0
    )
    learners = check_learners(propensity, learner, seed, n_jobs)
    names = name_list(covariates, "covariates", frame), name_list(shadow, "shadow", frame)
    known = propensity if learners.propensity is None else None
    roles = Roles(
        outcome, treatment, *names, arm, strata, clusters, weights, known, treated, missing
    )
    if roles.shadow and slope is not None:
        raise InputError(
            "shadow and slope are two different assumptions about the same thing. Pass one: "
            "to fix the slope, list the shadow columns among the covariates."
        )
    if method == "kernel" and (roles.shadow or slope is not None or weights is not None):
        raise InputError('shadow, slope and weights need method="regression". Leave method out.')
    if (reference is None) == (arm is None):
        raise InputError(
            "Give exactly one source for p(y0): reference= (a distribution, a sample, a frame "
            "or moments) or arm= (the column that says who was offered the treatment). For a "
            "plain trial, in which the treatment itself was random, use hte.who_gains."
        )
    notes: list[str] = []
    degrees = options.covariate_degree, options.mechanism_y0
    study, table = read_data(frame, reference, roles, "offered", support, degrees, notes)
    learners = replace(learners, table=table)

    if learner is not None and not study.shared_columns:
        raise InputError(
            "In fit, learner= adjusts an arm or a reference frame for the covariates, and here "
            "there is none to adjust. Name covariates and one of those, or leave it out."
        )
    arms = learn_arms(study, False, learners, notes, options.winsorised)
    notes += check_overlap(arms, study)
    weighted = WeightedStudy(study, options, arms)

    model = AdditiveModel(weighted)
    fitted = estimate(model)
    diagnostics, concerns = diagnose(model)

    notes += weighted.selection.notes + concerns
    warn_of(notes)
    return Result(study, arms.nuisances, options, fitted, diagnostics, tuple(notes))
