"""A study's marginals, expanded from its treated to everyone."""

import numpy as np

from ...rounding import exceeds
from ...weighting.selection import SelectionModel
from ..marginals import StudyMarginals

__all__: list[str] = []

FEW_TREATED = 30  # once weighted to stand for everyone
LONG_TAIL = 0.75  # the skewness of y0 that marks one
AWAY_FROM_TAIL = 0.2  # in standard deviations of y0: how far the treated lie behind the controls


class EveryoneMarginals(StudyMarginals):
    """As for the treated, but each row that shows y0 has the ``expansion`` 1 + 1 / odds.

    ``overlap_notes`` is the part of ``notes`` that warns of units who are almost never treated.
    """

    def __init__(self, selection: SelectionModel) -> None:
        super().__init__(selection)
        # The odds may underflow. With one floor in both, weight x expansion is still w (1 + odds).
        odds = np.maximum(selection.mechanism.odds, 1e-100)
        self.weights[~self.treated] = selection.control_weights * odds
        self.expansion = np.zeros(len(self.y))
        self.expansion[~self.treated] = 1 + 1 / odds
        self.overlap_notes = self._check_overlap() or self._check_tail()
        self.notes = self.overlap_notes + self.notes

    def _check_overlap(self) -> list[str]:
        """Warn if Kish's n1 E[k]^2 / E[k^2] is small, for expansion factors k among the treated."""
        treated_weight = self.weights[self.treated].sum()
        mean = self.y0_weights.sum() / treated_weight
        mean_square = self.y0_weights @ self.expansion / treated_weight
        size = self.treated.sum() * mean**2 / mean_square
        if not exceeds(FEW_TREATED, size):
            return []
        return [
            "Some kinds of unit are almost never treated, so the effect on everyone rests on "
            f"about {max(size, 1):.0f} of the treated. It leans on the assumption about y1's tails "
            "that summary() states, and its intervals may be too short."
        ]

    def _check_tail(self) -> list[str]:
        """Warn if y0 has a long tail with no limit, and the treated come from its other end.

        The expansion factors cannot show this reliably. An interval falls short just when the logit
        has understated the selection in the tail, and they then look harmless.
        """
        weights = self.y0_weights / self.y0_weights.sum()
        centred = self.y - weights @ self.y
        standardised = centred / np.sqrt(weights @ centred**2)
        skewness = weights @ standardised**3
        treated_mean, control_mean = (
            np.average(standardised[~self.treated], weights=w)
            for w in (self.selection.odds_weights, self.selection.control_weights)
        )
        limit = self.data.limits.high if skewness > 0 else self.data.limits.low
        lag = np.sign(skewness) * (control_mean - treated_mean)
        if np.isfinite(limit) or abs(skewness) < LONG_TAIL or lag < AWAY_FROM_TAIL:
            return []
        return [
            "The outcome has a long tail, and units far out in it may be almost never treated. The "
            "effect on everyone then leans on the assumption about y1's tails that summary() "
            "states, and its intervals may be too short. Report the effect on the treated too, or "
            "take logarithms."
        ]
