"""Cross-fitted predictions from the covariates, by scikit-learn (:doc:`/book/adjustment`).

Every row is predicted by a model that was fitted to other rows. Where there are several candidate
models, the one with the least out-of-fold loss is kept.

================= ==============================================================================
``learner``       **Start here.** Learns a conditional mean, or the log odds of an arm
``cross_fitting`` the folds, and the one function that fits a model to each and predicts
``linear``        the default learner's linear model, which competes with boosted trees
``supplied``      the user's own estimators, in place of the default
================= ==============================================================================

An outcome is learned for two groups of rows at once, which the code calls *sides*. The sides are
either the two arms, or the treated and the untreated. The predictions have shape (2, rows): every
row's predicted outcome as if it were on side 0, and then as if it were on side 1.
"""

__all__: list[str] = []
