""":func:`hte.who_gains`: the effect in each group of y0.

It is bounded over every *coupling* (joint distribution) of y0 and y1, or estimated under one that
is stated. With I the indicator of a group, the estimand is E[(y1 - y0) I] / E[I]
(:doc:`/book/bounds`). Each row gets a *score* for the numerator: a number whose weighted sum over
the rows estimates it.

================= ============================================================================
``populations``   which marginals and estimator a call needs, and where a new design goes
``marginals``     the design, as weights that give the distributions of y1 and y0
``groups``        the groups of y0, and where each row falls among them
``outcome``       the outcome model: both distributions given x, cross-fitted
``scores``        the model at some rows, and what every score has in common
``bounds``        the scores for any coupling. **Start here**
``copula``        the scores for a stated correlation
``estimator``     from scores to effects and their influence functions
``everyone``      what ``population="everyone"`` adds if it needs a selection model
``intervals``     the bounds as they are reported, plain or monotone
``ate_range``     those for one group that holds everyone
``correlation``   the effects and the curve at a stated correlation, or under a prior
``contrast``      the difference of two groups' effects
``predictions``   each row's predicted y0
``by_prediction`` the effects in its groups, or in a user's own. They need no coupling
``new_units``     the predicted y0 and the group of units that were not in the study
``shares``        the bounds on the share helped and the share harmed
``result``        the tables, whose wording is in ``report``
``retest``        evidence on the correlation
================= ============================================================================

The propensity score is in ``weighting``, and the learners are in ``learning``. The outcome is
learned three times, as the summary shows: its mean for the average (``learn_arms``), its location
and scale for the groups (``outcome``), and y0 by one-way cross-fitting (``predictions``).

As in the book, z is the treatment. The two *arms* are those offered it and those not, or else a
study's sample and its reference. An *influence* array has a row for each primary sampling unit
(PSU: a row, a cluster or a small stratum), and a column's norm is a standard error. In the public
tables ``low`` and ``high`` are bounds, and ``lower`` and ``upper`` are confidence limits.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from hte.errors import InputError, check_integer

from ..data.frames import Roles, name_list
from ..data.reading import read_data
from ..learning.supplied import LearnerError, check_learners
from ..summary import warn_of
from ..weighting.nuisances import learn_arms
from ..weighting.overlap import check_overlap
from ..weighting.propensity import BALANCED_DEGREE
from ..weighting.selection import MAX_LOGIT_DEGREE
from . import report
from .groups import check_groups, make_groups
from .outcome import fit_outcome_model
from .populations import (
    check_population,
    make_comparison,
    make_estimator,
    make_marginals,
)
from .predictions import predict_y0
from .result import Gains

__all__ = ["who_gains"]


def who_gains(
    frame: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Sequence[Hashable] | str = (),
    *,
    groups: int | Sequence[float] = 4,
    arm: Hashable | None = None,
    reference: Any = None,
    population: str | None = None,
    strata: Hashable | None = None,
    clusters: Hashable | None = None,
    weights: Hashable | None = None,
    support: tuple[float | None, float | None] | None = None,
    treated: Any = None,
    missing: str = "raise",
    mechanism_x: int = 1,
    mechanism_y0: int = 2,
    propensity: Any = None,
    learner: Any = None,
    seed: int = 0,
    n_jobs: int | None = 1,
) -> Gains:
    """Estimate the mean effect in each group of y0, the outcome a unit would have had untreated.

    Nobody shows both outcomes, so the data give *bounds* on each group's effect
    (:doc:`/book/bounds`). A stated correlation gives one number (:doc:`/book/correlation`). Groups
    of *predicted* y0 need neither, and can guide whom to treat (:doc:`/book/targeting`).
    Arguments that are not described here are as in :func:`hte.fit`.

    Parameters
    ----------
    groups
        The number of quantile groups of y0, up to 50; groups whose cuts are tied merge. Or a
        list of cut points, each of which belongs to the group below it. The groups of predicted
        y0 are as many, and always cut at quantiles.
    arm
        The column that says who was offered the treatment, at random given the covariates.
        There may be any noncompliance, in either arm. The effects describe the compliers.
    reference
        The distribution of y0 in the whole population. The effects describe the treated, and
        rest on the logit of treatment. With neither ``arm`` nor ``reference``, the treatment
        itself is random given the covariates, and the effects describe everyone.
    population
        ``"everyone"``, ``"compliers"`` or ``"treated"``. The default is as above. With a
        reference, or an arm whose noncompliance is one-sided, ``"everyone"`` adds weak
        ignorability and the logit: this is the paper's estimand. With neither, ``"treated"``
        needs no treated unit to resemble each control, which helps where overlap is poor.
    propensity
        The chance of treatment or, with ``arm``, of an offer, given the covariates: a number,
        a column's name or a Series if it is known, or a scikit-learn classifier to learn it.
    learner
        A scikit-learn regressor for the outcome, or a classifier if that is a yes or no. It serves
        the average and the groups alike, or you are warned.

    Examples
    --------
    Everyone gains exactly 1. The data cannot rule out that the worst-off gain much more:

    >>> import numpy as np, pandas as pd, hte
    >>> rng = np.random.default_rng(0)
    >>> y0, z = rng.normal(size=100_000), rng.integers(2, size=100_000)
    >>> gains = hte.who_gains(pd.DataFrame({"y": y0 + z, "z": z}), "y", "z", groups=2)
    >>> gains.bounds()[["low", "high"]].to_numpy().round(1)
    array([[ 1. ,  2.6],
           [-0.6,  1. ]])
    >>> gains.at(correlation=1).estimate.round(1).tolist()
    [1.0, 1.0]
    """
    asked_groups = check_groups(groups)
    x_degree = check_integer("mechanism_x", mechanism_x, 1, MAX_LOGIT_DEGREE)
    y0_degree = check_integer("mechanism_y0", mechanism_y0, 1, MAX_LOGIT_DEGREE)
    population = check_population(population, arm, reference)
    names = name_list(covariates, "covariates", frame)
    learners = check_learners(propensity, learner, seed, n_jobs)
    if learner is not None and not names:
        raise InputError(
            "learner= predicts the outcome from covariates. Name some, or leave it out."
        )
    known = propensity if learners.propensity is None else None
    roles = Roles(
        outcome, treatment, names, [], arm, strata, clusters, weights, known, treated, missing
    )
    notes: list[str] = []

    # Read the frame.
    data, table = read_data(
        frame, reference, roles, population, support, (BALANCED_DEGREE, y0_degree), notes
    )
    learners = replace(learners, table=table)

    # Weigh the rows. Either both arms are weighted to their joint population, or the second arm
    # is weighted to the first.
    both_arms = reference is None and (arm is not None or population == "everyone")
    arms = learn_arms(data, both_arms, learners, notes)
    overlap_notes = check_overlap(arms, data)
    degrees = x_degree, y0_degree
    marginals = make_marginals(data, arms, population, degrees)
    notes += marginals.notes + overlap_notes

    # Fit the outcome model.
    y0_groups = make_groups(marginals, asked_groups)
    model = fit_outcome_model(marginals, y0_groups.cuts, learners)

    # Compute scores. They depend on the coupling, so the estimator does so as each is asked for.
    estimator = make_estimator(marginals, model, y0_groups)

    notes += report.empty_group_notes(estimator.partition.may_be_empty, population)
    ready: dict[str, Any] = {"_estimator": estimator}

    # Predict y0. The default learner waits until it is needed, but a user's is not pickled.
    count = asked_groups if isinstance(asked_groups, int) else len(y0_groups)
    if learner is not None:
        try:
            ready["_repetitions"] = predict_y0(make_comparison(estimator), learners, count)
            ready["_learners"] = learners
        except LearnerError as error:
            notes.append(f"The groups of predicted y0 come from the default learner, since {error}")
        except InputError:  # There are no such groups, and the result says why if it is asked.
            pass

    # Report.
    warn_of(notes)
    gains = Gains(data, arms.nuisances, degrees, y0_groups, count, model, population, tuple(notes))
    vars(gains).update(ready)  # its cached properties, which would otherwise be built again
    return gains
