"""Whether an arm has so few events that no interval can be trusted (:doc:`/book/inputs`).

An *event* is an outcome other than the usual one: a yes among noes, a no among yeses, or a purchase
among zeros. An arm's variance is estimated from its events alone, and with none it is zero.
"""

import numpy as np

from .study import Study, Trial

__all__: list[str] = []

FEW_EVENTS = 10


def rare_event_notes(data: Study | Trial) -> list[str]:
    """A note if most of an arm has one outcome, and few of its rows or clusters have another."""
    y = data.y
    clusters = data.sampling.clusters
    found = []
    for name, arm in zip(data.arm_names, (data.first_arm, ~data.first_arm), strict=True):
        if not arm.any():
            continue
        usual = np.median(y[arm])
        is_event = y[arm] != usual
        units = np.arange(arm.sum()) if clusters is None else clusters[arm]
        events = np.count_nonzero(np.bincount(units, is_event))
        total = np.count_nonzero(np.bincount(units))
        if events < min(FEW_EVENTS, total / 2):
            kind = "rows" if clusters is None else "clusters"
            found.append(f"other than {usual:g} in {events} of the {total} {kind} of the {name}")
    if not found:
        return []
    return [
        f"There are too few events: {data.outcome!r} is {', and '.join(found)}. With under "
        f"{FEW_EVENTS} in an arm, the intervals can be far too short. Use more data or a commoner "
        "outcome; for a fair trial's average, use an exact test such as scipy.stats.fisher_exact."
    ]
