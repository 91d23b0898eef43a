"""Cross-fitted predictions from the covariates, by scikit-learn (:doc:`/book/trials`).

Every row is predicted by a model that was fitted to other rows. Where there are several candidates,
the one with the least out-of-fold loss is kept.

================= ==============================================================================
``learner``       **Start here.** A mean or log odds, by the user's estimator or by the default
``cross_fitting`` the folds, and the one function that fits a model to each and predicts
``linear``        the default's linear model. Its other candidate is scikit-learn's boosted trees
``supplied``      the user's own estimators, in place of the default
================= ==============================================================================

An outcome is learned for two *sides* at once: two arms, or the treated and the untreated. Its
predictions are (2, rows), for side 0 and then side 1.
"""

__all__: list[str] = []
