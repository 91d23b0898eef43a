"""Weights, balance, overlap and sampling variance, for ``hte.fit`` and ``hte.who_gains``.

The methods are explained in :doc:`/book/adjustment` and :doc:`/book/trials`. This package works on
checked ``Data``, and never on the user's data frame. The data have two *arms* to compare. In a
*trial*, these are the units assigned to treatment and the other units. In a *study*, units choose
the treatment and a *reference* gives p(y0). A study's first arm is its sample, and its second arm
is the reference, if the reference has rows.

There are two models:

``propensity``
    The propensity score e(x), which is the probability of being in the first arm given the
    covariates. Every design uses its weights to make the two arms alike. The weights come from
    ``entropy`` balancing, within blocks or across matched ``pairs``. Before the balancing,
    ``nuisances`` learns the propensity score and the mean outcome.
``selection``
    The paper's mechanism, P(z = 1 | y0, x), which only a study has. Weighted by the mechanism's
    odds, a study's controls represent its treated units. ``logit_test`` tests the mechanism's form.

Both models take their covariates from ``screening``, which winsorises outliers. Each model gives
the ``influence`` function of a mean that uses its weights. The other modules are:

- ``variance``, which turns an influence function into a standard error, with small-sample
  corrections;
- ``wald``, which estimates the average effect;
- ``aipw``, which splits the average effect into a doubly robust score for each row;
- ``overlap``, which detects arms that the weights cannot make alike;
- ``report``, which describes the weighting in a result's summary.
"""

__all__: list[str] = []
