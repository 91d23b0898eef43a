"""A study's marginals, expanded from its treated to everyone."""

import numpy as np

from ...rounding import exceeds
from ...weighting.selection import SelectionModel
from ..marginals import StudyMarginals

__all__: list[str] = []

FEW_TREATED = 30  # once weighted to stand for everyone


class EveryoneMarginals(StudyMarginals):
    """As for the treated, but each row that shows y0 has the ``expansion`` 1 + 1 / odds.

    ``overlap_notes`` is the part of ``notes`` that warns of very large expansion factors.
    """

    def __init__(self, selection: SelectionModel) -> None:
        super().__init__(selection)
        # The odds may underflow. With one floor in both, weight x expansion is still w (1 + odds).
        odds = np.maximum(selection.mechanism.odds, 1e-100)
        self.weights[~self.treated] = selection.control_weights * odds
        self.expansion = np.zeros(len(self.y))
        self.expansion[~self.treated] = 1 + 1 / odds
        self.overlap_notes = self._check_overlap()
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
