""":func:`hte.who_gains`: the mean treatment effect in each group of y0, the untreated outcome.

A *coupling* is a joint distribution of y0 and y1. The data do not identify it. So each group's
effect is either bounded over every coupling, or estimated under a coupling that the user states.
With I the indicator of a group, the estimand is E[(y1 - y0) I] / E[I] (:doc:`/book/bounds`). Each
row gets a *score* for the numerator: a number whose weighted sum over the rows estimates
E[(y1 - y0) I]. In this subpackage, "score" on its own always means this doubly robust score.

================= ============================================================================
``populations``   which marginals and estimator a call needs, and how to add a new design
``marginals``     the design, as weights that give the distributions of y1 and y0
``groups``        the groups of y0, and the group of each row
``outcome``       the outcome model: the distributions of y1 and y0 given x, cross-fitted
``scores``        the outcome model at a chunk of rows, and the parts common to all scores
``bounds``        the scores for the bounds, which hold for any coupling. **Start here**
``copula``        the scores for a stated correlation
``estimator``     from scores to effects and their influence functions
``everyone``      the extra terms for ``population="everyone"`` when people chose treatment
``intervals``     the bounds as they are reported, with or without monotonicity
``ate_range``     the bounds on the average effect, treating everyone as one group
``correlation``   the effects and the curve at a stated correlation, or under a prior
``contrast``      the difference of two groups' effects
``predictions``   each row's predicted y0
``by_prediction`` the effects in groups of predicted y0, or in groups that the user gives
``new_units``     the predicted y0 and the group of units that were not in the fitted data
``shares``        the bounds on the share helped and the share harmed
``result``        the class ``Gains`` and its tables
``report``        the wording of the summary and of the warnings
``retest``        evidence on the correlation, from two measurements of the same units
================= ============================================================================

The propensity score is in ``weighting``, and the learners are in ``learning``
(:doc:`/book/adjustment`). Three models of the outcome are fitted, and the summary names each.
``learn_arms`` fits the outcome's mean, for the average effect. ``outcome`` fits its location and
scale, for the groups of actual y0. ``predictions`` predicts y0 by one-way cross-fitting, for the
groups of predicted y0.

These terms are used throughout:

- z is the treatment, as in the book.
- In a *trial*, the treatment or an offer of it is random given the covariates. The trial is *plain*
  if every unit takes the treatment that it was assigned.
- In a *study*, people chose their treatment. A study has a *reference*, which gives p(y0), and a
  logit model of who is treated (the *selection model*).
- The two *arms* of a trial are the units that were offered the treatment and those that were not.
  The two arms of a study are its sample and its reference.
- An *influence* array has a row for each primary sampling unit (PSU: a row, a cluster or a small
  stratum). The norm of one of its columns is a standard error.
- In the public tables ``low`` and ``high`` are bounds, and ``lower`` and ``upper`` are confidence
  limits.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hte.errors import InputError, check_integer

from ..data.frames import Roles, index_at, name_list
from ..data.intake import read_data
from ..learning.supplied import LearnerError, check_learners
from ..weighting.nuisances import learn_arms
from ..weighting.overlap import check_overlap
from ..weighting.propensity import BALANCED_DEGREE
from ..weighting.selection import MAX_LOGIT_DEGREE
from ..wording import warn_of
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
    real_values: Sequence[float] | None = None,
    mechanism_x: int = 1,
    mechanism_y0: int = 2,
    propensity: Any = None,
    learner: Any = None,
    seed: int = 0,
    n_jobs: int | None = 1,
) -> Gains:
    """Estimate the mean effect in each group of y0, the outcome a unit would have had untreated.

    No unit shows both its treated outcome y1 and its untreated outcome y0, so the data do not
    identify the effect in a group of y0. The result offers three kinds of answer:

    - :meth:`Gains.bounds` gives *bounds* on each group's effect. They need no assumption on how y1
      and y0 are related (:doc:`/book/bounds`).
    - :meth:`Gains.at` gives one estimate for each group, at a correlation between y0 and y1 that
      you state (:doc:`/book/correlation`).
    - :meth:`Gains.by_prediction` gives the effects in groups of y0 as *predicted* from the
      covariates. These effects need no correlation, and can guide whom to treat
      (:doc:`/book/targeting`).

    Effects by predicted y0 are identified only when the treatment or an offer is random given the
    covariates, or for the treated when there is a ``reference``. They are not identified for
    ``population="everyone"`` when people chose their treatment, and :meth:`Gains.by_prediction`
    then raises an error.

    Arguments that are not described here are as in :func:`hte.fit`.

    Parameters
    ----------
    groups
        Either the number of quantile groups of y0, up to 50, or a list of cut points. Quantile
        groups merge if their cut points are tied. A y0 equal to a cut point belongs to the group
        below: ``groups=[0, 10]`` gives y0 <= 0, 0 < y0 <= 10 and y0 > 10. The groups of predicted
        y0 are always cut at quantiles, so these cut points would ask for three equal groups of
        predicted y0.
    arm
        The column that says who was offered the treatment. The offer must be random given the
        covariates. Units in either arm may fail to comply with it. By default the effects describe
        the compliers, who take the treatment if and only if it is offered (:doc:`/book/trials`).
    reference
        The distribution of y0 in the whole population, for data in which people chose their
        treatment. By default the effects then describe the treated. They assume that the
        probability of treatment follows a logit in y0 and the covariates. If you give neither
        ``arm`` nor ``reference``, the treatment itself is assumed to be random given the
        covariates, and by default the effects describe everyone.
    population
        Whom the effects describe: ``"everyone"``, ``"compliers"`` or ``"treated"``. The default is
        ``"compliers"`` with ``arm``, ``"treated"`` with ``reference``, and ``"everyone"`` with
        neither.

        You may ask for ``"everyone"`` with a reference, or with an arm whose noncompliance is
        one-sided (nobody is treated without an offer). Both cases are the paper's setting, in which
        units choose their treatment. The package then assumes a logit for that choice. It also
        assumes weak ignorability: given y0 and the covariates, treatment is independent of y1.

        With neither ``arm`` nor ``reference``, asking for ``"treated"`` helps where overlap is
        poor. Each treated unit must still resemble some controls, but a control need not resemble
        any treated unit.
    propensity
        The propensity score: the probability of treatment given the covariates or, with ``arm``,
        the probability of an offer. If you know it, pass a number, a column's name or a Series. To
        learn it with a model of your own, pass a scikit-learn classifier (:doc:`/book/adjustment`).
    learner
        A scikit-learn regressor that predicts the outcome from the covariates, or a classifier if
        the outcome is binary. The learner is used both for the average effect and for the groups.
        If it cannot be used for one of these, or evidently leaves the average biased, the default
        learner takes its place there, and you get a warning.

    Returns
    -------
    Gains
        The result, whose methods give the tables. Start with :meth:`Gains.summary`.

    Examples
    --------
    Here every unit's effect is exactly 1. Yet the data cannot rule out that the half with the lower
    y0 has a much larger effect:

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
            "learner= predicts the outcome from covariates, but none were given. Name some in "
            "covariates=, or leave learner= out."
        )
    known = propensity if learners.propensity is None else None
    roles = Roles(
        outcome,
        treatment,
        names,
        [],
        arm,
        strata,
        clusters,
        weights,
        known,
        treated,
        missing,
        real_values,
    )
    notes: list[str] = []

    # Read the frame.
    data, forms = read_data(
        frame, reference, roles, population, support, (BALANCED_DEGREE, y0_degree), notes
    )
    learners = replace(learners, forms=forms)

    # Weight the rows. Either both arms are weighted to match their combined population, or the
    # second arm is weighted to match the first.
    both_arms = reference is None and (arm is not None or population == "everyone")
    arms = learn_arms(data, both_arms, learners, notes)
    overlap_notes = check_overlap(arms, data)
    degrees = x_degree, y0_degree
    marginals = make_marginals(data, arms, population, degrees)
    notes += marginals.notes + overlap_notes

    # Fit the outcome model.
    y0_groups = make_groups(marginals, asked_groups)
    model = fit_outcome_model(marginals, y0_groups.cuts, learners)

    # Make the estimator. The scores depend on the coupling, so they are computed only when a table
    # is asked for.
    estimator = make_estimator(marginals, model, y0_groups)

    notes += report.empty_group_notes(estimator.partition.may_be_empty, population)
    ready: dict[str, Any] = {"_estimator": estimator}

    # Predict y0. The default learner runs later, when a prediction is first needed. A user's
    # learner must run now, because it is not kept when the result is pickled.
    count = asked_groups if isinstance(asked_groups, int) else len(y0_groups)
    if learner is not None:
        try:
            ready["_repetitions"] = predict_y0(make_comparison(estimator), learners, count)
            ready["_learners"] = learners
        except LearnerError as error:
            notes.append(f"The groups of predicted y0 come from the default learner, since {error}")
        except InputError:  # y0 cannot be predicted. Gains.by_prediction() will say why.
            pass

    # Report.
    warn_of(notes)
    assert data.positions is not None
    index = index_at(frame, np.sort(data.positions))
    own_forms = {} if learner is None else forms
    gains = Gains(
        data,
        arms.nuisances,
        degrees,
        y0_groups,
        count,
        model,
        population,
        tuple(notes),
        index,
        own_forms,
    )
    # Fill the result's cached properties, so that they are not computed a second time.
    vars(gains).update(ready)
    return gains
