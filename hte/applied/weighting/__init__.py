"""Weights, balance, overlap and sampling variance, for both entry points (:doc:`/book/trials`).

It takes checked ``Data``, and never sees a frame. There are two models:

``propensity``
    The propensity score e(x), the probability of the first arm given the covariates. Its weights
    make two arms alike, and come from ``entropy`` balancing, within blocks or across matched
    ``pairs``. Every design has them. ``nuisances`` first learns it, and the outcome.
``selection``
    The paper's mechanism, P(z = 1 | y0, x). Its odds make a study's controls stand for its
    treated. Only a study has them, and ``logit_test`` tests their form.

Both take their covariates from ``screening``, which holds outliers at fences, and each gives the
``influence`` of a mean that uses its weights. ``variance`` turns that into a standard error, with
its small-sample corrections. ``wald`` is the average effect, and ``aipw`` splits it into a score
for each row. ``overlap`` finds arms that the weights cannot make alike, and
``report`` says what they did.
"""

__all__: list[str] = []
