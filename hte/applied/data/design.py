"""Reading the columns that say how a trial was run: its strata, clusters and weights."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from hte.arrays import Codes, Mask
from hte.errors import InputError

from . import columns
from .roles import Roles
from .sample import Rows
from .sampling import LARGE_STRATUM, Sampling, arm_counts, has_both_arms
from .study import Column

__all__: list[str] = []


def read_sampling(
    arms: Sequence[Rows], roles: Roles, notes: list[str]
) -> tuple[list[Mask], Sampling]:
    """Which rows to keep from each of one or two arms, and the sampling of those rows in turn."""
    weights = None if roles.weights is None else np.concatenate([arm.weights for arm in arms])
    strata = None if roles.strata is None else _codes(arms, roles.strata)
    clusters = None if roles.clusters is None else _codes(arms, roles.clusters)
    known = [arm.propensity for arm in arms if arm.propensity is not None]
    if known and len(known) < 2:
        raise InputError(
            "propensity= is a known chance of being assigned to an arm, and with reference= nobody "
            "is assigned. Leave it out, or give a classifier for a reference frame."
        )
    propensity = np.concatenate(known) if known else None
    first_arm = np.arange(sum(map(len, arms))) < len(arms[0])
    keep = np.ones(len(first_arm), dtype=bool)
    if strata is not None:
        usable = has_both_arms(strata, first_arm)
        keep = usable[strata]
        if not usable.any():
            raise InputError(
                f"None of the {len(usable)} blocks of strata={roles.strata!r} has both arms. If "
                "whole groups were assigned to an arm, name the column in clusters= instead."
            )
        if not usable.all():
            notes.append(
                f"Dropped {(~usable).sum()} of the {len(usable)} blocks of {roles.strata!r} "
                f"({(~keep).sum()} rows) because they lack an arm. The effects describe the rest."
            )
    return np.split(keep, [len(arms[0])]), Sampling(weights, strata, clusters, propensity).take(
        keep
    )


def _codes(arms: Sequence[Rows], name: Hashable) -> Codes:
    """A number for each row's label, through all the arms. Rows with none get one each.

    The labels are numbered in sorted order, so that the rows' order has no bearing on the folds.
    """
    factors = [columns.factorize(arm.table[name], name) for arm in arms if name in arm.table]
    spelled = [[columns.spelling(label) for label in labels] for _, labels in factors]
    known = {label: k for k, label in enumerate(sorted(set().union(*spelled)))}
    found = [
        np.array([known[label] for label in labels])[codes]
        for (codes, _), labels in zip(factors, spelled, strict=True)
    ]
    found += [len(known) + np.arange(len(arm)) for arm in arms[len(factors) :]]
    return np.concatenate(found)


def infer_strata(sampling: Sampling, covariates: Sequence[Column]) -> Sampling:
    """If no strata are named, take for them a category that has small levels, each with both arms.

    Balancing within a category's levels is balancing on its dummies, but needs no level pooled
    and allows for small ones in the standard error. Each covariate has one part for each arm.
    It is not done if the propensity score is known, or if whole clusters were assigned.
    """
    if sampling.strata is not None or not covariates:
        return sampling
    first_arm = np.arange(sum(map(len, covariates[0].parts))) < len(covariates[0].parts[0])
    if sampling.propensity is not None or sampling.assigned_clusters(first_arm) is not None:
        return sampling
    candidates = []
    for column in covariates:
        if column.levels is not None:
            codes = np.unique(column.values, return_inverse=True)[1]
            counts = arm_counts(codes, first_arm)
            if 0 < counts.min() < LARGE_STRATUM and len(counts) > 1:
                candidates.append((column.name, codes, counts))
    if not candidates:
        return sampling
    # The one with the most levels. Between equals the name decides, and not the order of listing.
    _, codes, _ = max(candidates, key=lambda entry: (len(entry[2]), entry[0]))
    return replace(sampling, strata=codes)
