""":func:`hte.fit`, and the analyses that start from its result.

A fit has these steps, each in the module named:

1. ``options`` checks the settings.
2. ``weighted`` fits the selection model, and puts the outcomes in standard units.
3. ``regression`` fits the first stage, which gives an ``additive`` model of phi = E[y1 | y0, x].
4. ``assumptions`` picks one phi, if the user stated an assumption. Under the norm bound or an
instrument for y0 (``shadow=``), ``tuning`` chooses the bound and the degree.
5. ``diagnostics`` checks the fit, and ``result`` holds the estimates and the diagnostics.

A result's methods run the ``sensitivity`` sweep and the ``bootstrap``. The range of the ATE comes
from ``gains.ate_range``. The envelope comes from ``hte.ranges`` or, under a further condition, from
a ``convex`` program. ``coupling`` and ``shadow_design`` serve the book's chapters, and no fit uses
them.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from hte.errors import InputError

from ..data.frames import Roles, name_list
from ..data.intake import read_data
from ..learning.supplied import check_learners
from ..weighting.nuisances import learn_arms
from ..weighting.overlap import check_overlap
from ..wording import warn_of
from .additive import AdditiveModel
from .assumptions import fit_curve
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
    bound: float | str | None = None,
    degree: int | str = 3,
    covariate_degree: int = 3,
    mechanism_x: int = 1,
    mechanism_y0: int = 2,
    treated: Any = None,
    missing: str = "raise",
    real_values: Sequence[float] | None = None,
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

    Here y0 is a unit's outcome without treatment, and y1 is its outcome with treatment. You must
    say how y0 is distributed in the whole population, by passing either ``reference`` or ``arm``.

    The assumptions that the paper states identify the average effect on the treated (ATT). They
    give only a range for the average effect on everyone (ATE), and an envelope for the curve
    HTE(y0) (:doc:`/book/identified-set`). By default the result reports those. For one ATE and one
    curve, you must state one more assumption: a ``slope``, an instrument for y0 in ``shadow``, or
    the paper's norm ``bound``. :doc:`/book/inputs` lists what the columns may hold.

    Parameters
    ----------
    frame
        A pandas or polars DataFrame, or an Arrow table, with a row for each unit. The frame is not
        changed.
    outcome, treatment
        The column that holds the observed outcome, and the column that says whether the unit was
        treated.
    covariates
        Columns measured before treatment, holding numbers, categories or dates.
    reference
        The distribution of y0 in the whole population, in one of four forms:

        - a frozen scipy distribution;
        - a sample of y0, as an array or a Series;
        - a *reference frame*, which is a data frame with the covariates and y0, where the column
          for y0 is named ``y0`` or has the outcome's name;
        - the moments of y0, as ``{"mean": ..., "sd": ...}``.
    arm
        The column that says who was offered the treatment, in a trial with one-sided noncompliance.
        Pass it in place of ``reference``: the arm not offered then shows the distribution of y0.
        Nobody in that arm may be treated. The effects describe the offered arm.
    shadow
        Columns to use as instruments for y0. An instrument predicts y0, but does not change E[y1 |
        y0, x], where x is the covariates. (In the missing-data literature, a "shadow variable"
        means something else: a variable that is excluded from selection.)
    slope
        The assumed slope of y1 on y0, given the covariates. A slope of 1 means that the effect does
        not vary with y0 among units with the same covariates. With a stated slope, the fit does not
        use ``bound`` or ``degree``; only :meth:`hte.Result.envelope` does. You cannot pass both
        ``slope`` and ``shadow``.
    bound
        The bound B on the squared norm of E[y1 | y0, x], for y1 scaled to variance one, or
        ``"auto"`` to choose B from the data. Passing one assumes that, of the surfaces that fit the
        data, the true one has the least norm. That holds for ``numpy.inf`` too. With ``shadow``,
        the bound only reduces noise, and is ``"auto"`` by default. This B is not on the scale of
        the one in :func:`hte.estimate`.
    degree
        The degree of the polynomial in y0, from 1 to 10. This is the paper's J. ``"auto"``
        chooses a degree from 1 to 5.
    covariate_degree
        The degree of the polynomial in each continuous covariate, from 1 to 10.
    mechanism_x, mechanism_y0
        The degrees of the logit of treatment in each continuous covariate and in y0, from 1 to 4.
    treated
        The label that means treated, if the treatment column is not 0/1 or bool.
    missing
        What to do about missing or infinite values. ``"raise"`` raises an error. ``"drop"`` drops
        those rows and reports how many. ``"indicator"`` keeps a row that lacks only covariates:
        each missing value is filled in, and marked as missing. The indicator method is sound in a
        randomised trial, but otherwise needs further assumptions (:doc:`/book/inputs`).
    real_values
        A number that looks like a missing-value code, such as -999, raises an error unless it is
        listed here.
    strata
        The column of blocks within which the offer was random. The rate of offers may differ
        between blocks. There may be any number of blocks, and they may be as small as matched
        pairs. ``strata`` needs either ``arm`` or a reference frame that also has this column.
    clusters
        The column of groups whose units are not independent, such as schools.
    weights
        The column of sampling weights. Weights are not counts: a row is one unit, whatever its
        weight.
    support
        The least and greatest possible outcome, with None for no limit. By default, the limits are
        inferred if the data make them obvious, as for a 0/1 outcome. :attr:`hte.Result.limits`
        shows the limits that were used.
    propensity
        The propensity score, which with ``arm`` is the chance of an offer given the covariates. If
        you know that chance, pass it as a number, a column's name or a Series. To have it learned
        by your own model, pass a scikit-learn classifier. A classifier can also be used with a
        reference frame, where it learns the chance that a row belongs to the sample.
    learner
        A scikit-learn regressor that predicts the outcome from the covariates, or a classifier if
        the outcome is binary. The predictions adjust the comparison with the arm not offered or
        with the reference frame. The default is a ridge regression, boosted trees or both, chosen
        by out-of-fold loss (:doc:`/book/adjustment`). Your estimator is cloned for each fold, and
        is neither changed nor stored.
    seed
        The seed for the random split of the rows into folds, and for any estimator whose
        ``random_state`` is None. The same data and seed give the same answer. The order of the rows
        and columns does not matter, unless some covariates are collinear or your own estimator
        depends on the order.
    n_jobs
        The number of joblib workers that fit the folds, or -1 for all processors. None leaves it
        to ``joblib.parallel_config``. The answer does not depend on ``n_jobs``.

    Examples
    --------
    >>> import hte
    >>> world = hte.PaperDesign("raw")
    >>> result = hte.fit(world.sample(100_000), outcome="y", treatment="z", covariates=["x"],
    ...                  reference=world.reference, slope=1.25)
    >>> round(result.att, 1), round(result.ate, 1)
    (0.5, 0.9)
    """
    names = name_list(covariates, "covariates", frame), name_list(shadow, "shadow", frame)
    options = check_options(
        degree, bound, slope, covariate_degree, mechanism_x, mechanism_y0, bool(names[1])
    )
    learners = check_learners(propensity, learner, seed, n_jobs)
    known = propensity if learners.propensity is None else None
    roles = Roles(
        outcome,
        treatment,
        *names,
        arm,
        strata,
        clusters,
        weights,
        known,
        treated,
        missing,
        real_values,
    )
    if roles.shadow and slope is not None:
        raise InputError(
            "shadow and slope are two different assumptions about how y1 depends on y0. Pass only "
            "one. To state the slope, list the shadow columns among the covariates."
        )
    if (reference is None) == (arm is None):
        raise InputError(
            "Give exactly one source for p(y0): reference= (a distribution, a sample, a frame "
            "or moments) or arm= (the column that says who was offered the treatment). For a "
            "plain trial, in which the treatment itself was random, use hte.who_gains."
        )
    notes: list[str] = []
    degrees = options.covariate_degree, options.mechanism_y0
    study, forms = read_data(frame, reference, roles, "offered", support, degrees, notes)
    learners = replace(learners, forms=forms)

    if learner is not None and not study.shared_columns:
        raise InputError(
            "In fit, learner= adjusts an arm or a reference frame for the covariates, and here "
            "there is none to adjust. Name covariates, and pass arm= or a reference frame that has "
            "those covariates; or leave learner= out."
        )
    arms = learn_arms(study, False, learners, notes)
    notes += check_overlap(arms, study)
    weighted = WeightedStudy(study, options, arms)

    model = AdditiveModel(weighted)
    fitted = fit_curve(model) if options.picks_curve else None
    diagnostics, concerns = diagnose(model)

    notes += weighted.selection.notes + concerns
    warn_of(notes)
    return Result(study, arms.nuisances, options, weighted.att, fitted, diagnostics, tuple(notes))
