"""Weights, balance, overlap and sampling variance, for both entry points (:doc:`/book/trials`).

It takes a ``Trial`` or a ``Study`` from ``data``, and never sees a frame. There are two models:

``propensity``
    The propensity score e(x), the probability of the first arm given the covariates. Its weights
    make two arms alike, and come from ``entropy`` balancing, within blocks or across matched
    ``pairs``. Every design has them. ``nuisances`` first learns it, and the outcome.
``selection``
    The paper's mechanism, P(z = 1 | y0, x). Its odds make a study's controls stand for its
    treated. Only a study has them, and ``logit_test`` tests their form.

Both take their covariates from ``screening``, which holds outliers at fences, and each gives the
influence function of a mean that uses its weights. ``variance`` turns that into a standard error,
with corrections for ``small_samples``, and ``resampling`` draws for the bootstrap. ``overlap``
finds arms that the weights cannot make alike, ``balance`` and ``report`` show what
they did, and ``att`` is the effect on a study's treated.
"""

__all__: list[str] = []
