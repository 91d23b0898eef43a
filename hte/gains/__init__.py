""":func:`hte.who_gains`: the effect in each group of y0, with no assumption on the coupling or one.

A design gives two ``margins``. The ``learner`` fits a ``model`` of each given x. For some
``groups``, the ``bounds`` or a ``copula`` turn that into ``effects``, and those into ``answers``.
"""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

from ..data.columns import flag
from ..data.imbalance import check_design
from ..data.inputs import read_offer, read_rows, read_study
from ..data.odds import MAX_LOGIT_DEGREE
from ..data.roles import Roles, name_list
from ..data.study import Study
from ..data.trial import Trial, read_trial
from ..errors import FitWarning, InputError, check_choice, check_integer
from .groups import check_groups, make_groups
from .margins import make_margins
from .model import fit_model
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
) -> Gains:
    """Estimate the mean effect in each group of y0, the outcome a unit would have had untreated.

    Nobody shows both outcomes, so the data give *bounds* on each group's effect
    (:doc:`/book/bounds`). A stated correlation gives one number (:doc:`/book/correlation`).
    Arguments that are not described here are as in :func:`hte.fit`.

    Parameters
    ----------
    groups
        The number of quantile groups of y0, up to 50; groups whose cuts are tied merge. Or a
        list of cut points, each of which belongs to the group below it.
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
        ignorability and the logit: this is the paper's estimand.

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
    asked = check_groups(groups)
    degrees = (
        check_integer("mechanism_x", mechanism_x, 1, MAX_LOGIT_DEGREE),
        check_integer("mechanism_y0", mechanism_y0, 1, MAX_LOGIT_DEGREE),
    )
    population = _population(population, arm, reference)
    names = name_list(covariates, "covariates", frame)
    roles = Roles(outcome, treatment, arm, names, [], strata, clusters, weights)
    notes: list[str] = []
    rows = read_rows(frame, roles, 2, missing, notes)
    source: Study | Trial
    if reference is not None or _needs_the_logit(rows, roles, treated, population):
        source = read_study(rows, roles, reference, treated, missing, support, degrees[1], notes)
    else:
        source = read_trial(rows, roles, treated, support, notes)
    margins = make_margins(source, population, degrees)
    shared = source.shared if isinstance(source, Study) else source.columns
    notes += margins.notes + check_design(margins.comparison, shared, source.y)
    made = make_groups(margins, asked)
    gains = Gains(source, degrees, made, fit_model(margins, made.cuts), population, tuple(notes))
    gains = gains._started(margins)
    for note in gains.notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    return gains


def _population(population: Any, arm: Any, reference: Any) -> str:
    if arm is not None and reference is not None:
        raise InputError("Give arm= or reference=, not both: each is a source for p(y0).")
    if reference is not None:
        design, choices = "With reference=", ["treated", "everyone"]
    elif arm is not None:
        design, choices = "With arm=", ["compliers", "treated", "everyone"]
    else:
        design, choices = "With neither arm= nor reference=", ["everyone"]
    if population is not None:
        check_choice(f"{design}, population", population, choices)
    return str(population or choices[0])


def _needs_the_logit(rows: Any, roles: Roles, treated: Any, population: str) -> bool:
    """Whether a trial is asked about everyone, although some declined the offer."""
    if roles.arm is None or population == "compliers":
        return False
    z = flag(rows[roles.treatment], roles.treatment, treated)
    offered = read_offer(rows[roles.arm], z, roles.arm)
    if population == "treated" and (z & ~offered).any():
        raise InputError(
            f"Some units were treated without an offer ({roles.arm!r}), and the trial cannot "
            'show their effect. Use population="compliers".'
        )
    return population == "everyone" and bool((z != offered).any())
