"""Each row's doubly robust (AIPW) score, for a user's own analyses (:doc:`/book/referee`)."""

import numpy as np

from hte.arrays import Array

from ..data.checked import Data
from .propensity import ArmWeights
from .wald import overall

__all__: list[str] = []


def by_row(trial: Data, arms: ArmWeights) -> dict[str, Array]:
    """Return the columns of :meth:`hte.Gains.rows`, each of shape (rows,).

    Let b be the sampling weights, p the population's weights and w the balancing weights, with b
    and p summing to one, and w to one in each arm. For a variable v with the predicted means m_1
    and m_2 in the two arms, the doubly robust score for the arms' gap in v is::

        s(v) = [p (m_1 - m_2) + w (v - m_1)] / b    in the first arm
        s(v) = [p (m_1 - m_2) - w (v - m_2)] / b    in the second

    The effect theta is the gap in y over the gap in z. Linearising that ratio gives its score::

        theta + (s(y) - theta s(z)) / (the gap in z)

    If every unit complied and the population is both arms, then s(z) = 1. The effect's score is
    then the usual AIPW score s(y).
    """
    n = len(trial.y)
    first = trial.first_arm
    values = np.array([trial.y, trial.treated])  # (2, rows)
    # The predictions of y and z: (arms, 2, rows). A variable that has no learned model is predicted
    # by its weighted mean in the arm.
    means = np.array([values[:, arm] @ arms.weights[arm] for arm in (first, ~first)])
    predicted = np.repeat(means[..., None], n, axis=2)
    if (learned := arms.nuisances.predictions) is not None:
        predicted[:, : learned.shape[1]] = learned

    sampling_weights = trial.sampling.weights_or_ones(n)
    b = sampling_weights / sampling_weights.sum()
    residuals = values - np.where(first, *predicted)
    predicted_gap = predicted[0] - predicted[1]
    for_y, for_z = (arms.population_weights * predicted_gap + arms.signed_weights * residuals) / b
    theta, take_up, _ = overall(trial, arms)
    deviations = (for_y - theta * for_z) / take_up
    return {
        "propensity": arms.propensity,
        "weight": sampling_weights,
        "balancing_weight": arms.weights * n,
        "y0": predicted[1, 0],
        "y1": predicted[0, 0],
        # The deviations' mean is zero already, unless some prediction could not be balanced.
        "score": theta + deviations - b @ deviations,
    }
