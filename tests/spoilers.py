"""Plausible mistakes for `make spoil`: at least one in each displayed equation of the paper.

The chapters that extend its method have theirs too. Numbers in brackets are the paper's.
book/paper-index.md lists its equations in order.
"""

from typing import NamedTuple


class Spoiler(NamedTuple):
    chapter: str
    formula: str
    module: str
    right: str
    wrong: str

    def apply(self, source):
        if (found := source.count(self.right)) != 1:
            raise ValueError(f"{self.right!r} stands {found} times in {self.module}, not once.")
        return source.replace(self.right, self.wrong)


# For each chapter: the formula, its module, the right code and the wrong code.
# fmt: off
MISTAKES = {
    "question": [
        ("(1) the curve subtracts y0", "designs.py",
         "/ 2 - v", "/ 2"),
        ("the curve averages phi over p(x | y0)", "designs.py",
         "-1.5 * (y0 + 0.1), 0.1**0.5", "-1.5 * (y0 + 0.1), 1.0"),
        ("the ATE is a mean over everyone", "designs.py",
         '"ate": everyone,', '"ate": treated,'),
    ],
    "world": [
        ("the simulation's mu0", "designs.py",
         "y0 = -0.6 * x - 0.1", "y0 = -0.6 * x + 0.1"),
        ("the simulation's mu1", "designs.py",
         "(x - 1) ** 2 / 10", "(x + 1) ** 2 / 10"),
        ("the simulation's covariance", "designs.py",
         "np.sqrt(1 - self.rho**2)", "(1 - self.rho**2)"),
        ("the simulation's log odds", "designs.py",
         "+ (y0 / scale) ** 2", "- (y0 / scale) ** 2"),
    ],
    "mechanism": [
        ("(4) the logistic function", "designs.py",
         "rng.random(n) < expit(self", "rng.random(n) < expit(-self"),
        ("(4) the constant k0", "mechanism.py",
         "np.log(treated) - log_sum", "np.log(n) - log_sum"),
        ("(4) the coefficients' sign", "newton.py",
         "b /= high - low", "b /= low - high"),
        ("the moment function's powers", "mechanism.py",
         "degree)[..., 1:]", "degree)[..., :-1]"),
        ("the weight is one plus the odds", "mechanism.py",
         "n * means - terms.sum(axis=0)", "treated * means"),
        ("the weights add up to N", "mechanism.py",
         "treated * shares)", "n * shares)"),
    ],
    "basis": [
        ("the map to [-1, 1]", "basis.py",
         "dtype=float) - (self.low + self.high) / 2", "dtype=float) - self.low"),
        ("the Legendre polynomials", "basis.py",
         "_legendre.legvander(", "np.polynomial.chebyshev.chebvander("),
        ("(3) the series", "basis.py",
         "in_y0[:, :, None] * in_x[:, None, :]", "in_y0[:, None, :] * in_x[:, :, None]"),
        ("the Sobolev matrix's integrals", "basis.py",
         "(2 / (2 * np.arange(degree + 1) + 1))", "(1 / (2 * np.arange(degree + 1) + 1))"),
        ("the Sobolev matrix's derivatives", "basis.py",
         "for b in range(order + 1 - a)", "for b in range(order + 1)"),
    ],
    "kernel": [
        ("(2) the average is over the treated", "kernel.py",
         "s_hat(x1, y0, x0, k_y0, degree)", "s_hat(x1, y0, x0, 0 * k_y0, degree)"),
        ("(5) c(x)", "kernel.py",
         "* n_controls /", "* (n_controls + len(x1)) /"),
        ("(6) the product c(x) s_j(x)", "kernel.py",
         "k_x)[:, None] * s", "k_x).mean() * s"),
        ("the controls' density", "kernel.py",
         "/ NODES_PER_BANDWIDTH) ** 2) / 2)", "/ NODES_PER_BANDWIDTH) ** 2))"),
        ("Scott's rule", "kernel.py",
         "(-1 / (4 + dimensions))", "(-1 / 5)"),
        ("(7) s_j", "kernel.py",
         "/ (len(y0) * h_y0 * h_x)", "/ (len(y0) * h_x * h_x)"),
        ("(7) t_j, its mean", "kernel.py",
         "centres + linear * h**2", "centres - linear * h**2"),
        ("(7) t_j, its variance", "kernel.py",
         "variance / (2 * r)", "variance / r"),
        ("(8) the treated units' density", "kernel.py",
         "h = bandwidth(x1, 1)", "h = bandwidth(x1, 2)"),
    ],
    "constrained-fit": [
        ("the loss", "sieve.py",
         "design.T @ y / len(y)", "design.T @ y / (len(y) - 16)"),
        ("the constraint's bound", "sieve.py",
         "check_bound(bound), 0.0", "check_bound(bound) ** 2, 0.0"),
        ("the constraint's matrix", "sieve.py",
         "(reduced_gram, penalty,", "(reduced_gram, np.diag(penalty.diagonal()),"),
        ("the loss, in cvxpy", "sieve.py",
         "cp.sum_squares(y - design @ gamma)", "cp.norm1(y - design @ gamma)"),
        ("the constraint, in cvxpy", "sieve.py",
         "cp.quad_form(gamma, penalty / bound)", "cp.sum_squares(gamma) / bound"),
    ],
    "curve": [
        ("integrating out x", "curve.py",
         "gamma.reshape(size, size).T", "gamma.reshape(size, size)"),
        ("p(x | y0) counts the treated too", "kernel.py",
         "+ odds_in_y0 * tilted", "+ 0 * tilted"),
        ("p(x | y0) has the odds in y0", "kernel.py",
         "polyval(grid, k_y0)", "polyval(grid, 0 * k_y0)"),
        ("p(x | y0) has the factor p(z=0)", "kernel.py",
         "/ (n * h_y0 * h_x)", "/ (len(y0) * h_y0 * h_x)"),
    ],
    "estimator": [
        ("the moment function's known means", "steps.py",
         "y0_mean**2 + y0_variance", "y0_variance"),
        ("the regression's columns", "steps.py",
         "legendre(sample.x1, degree)", "legendre(-sample.x1, degree)"),
        ("the curve is mapped back", "steps.py",
         "+= sample.y1_box.from_unit(0)", "+= sample.y1_box.from_unit(-1)"),
        ("the ATE subtracts E[y0]", "steps.py",
         "values) - reference.mean", "values)"),
        ("the ATE averages over p(y0)", "steps.py",
         "reference.shares @ curve(reference.values)", "curve(y[~treated]).mean()"),
        ("the table's ATE averages over p(y0)", "reading.py",
         "np.exp(-(u**2) / 2)", "np.exp(-(u**2))"),
    ],
    "identified-set": [
        ("a trainee stands for 1 + 1 / o people", "ranges.py",
         "np.maximum(odds / (1 + odds), 1 / most)", "np.maximum(odds, 1 / most)"),
        ("the two orders of pairing", "ranges.py",
         "-np.diff(np.interp(1 - u_ranks,", "np.diff(np.interp(u_ranks,"),
        ("the Cauchy-Schwarz bound", "ranges.py",
         "np.sqrt(u_square * v_square)", "u_square * v_square"),
        ("the curve's weight has G among everyone", "ranges.py",
         "_targets(y0, as_everyone,", "_targets(y0, as_treated,"),
    ],
    "own-world": [
        ("the sandwich has the odds in H", "estimator.py",
         "(f.T * mechanism.odds) @ f", "(f.T * (1 + mechanism.odds)) @ f"),
        ("the sandwich allows for the sample's mean of x", "estimator.py",
         "if not x_known:", "if x_known:"),
        ("a study does not see the hidden y0", "replication.py",
         "np.where(z == 1, y1, y0)", "np.where(z == 1, y0, y0)"),
        ("the true curve is a mean of y1", "replication.py",
         "for v in (y0, y1))", "for v in (y0, y1 - y0))"),
    ],
    "monte-carlo": [
        ("Table 1 needs y1 mapped", "reading.py",
         "map_y1: bool = True", "map_y1: bool = False"),
        ("Table 1 needs the norm of order 1", "reading.py",
         "sobolev_order: int = 1", "sobolev_order: int = 2"),
    ],
    "regression": [
        ("weighted least squares", "applied/least_squares.py",
         "(y.T * self.weights).T", "(y.T * self.weights**2).T"),
        ("the first stage's weights are the odds", "applied/fitting/regression.py",
         "odds_weights / odds_weights.sum()", "np.full(len(q), 1 / len(q))"),
        ("a stated slope keeps the treated units' mean", "applied/fitting/assumptions.py",
         "reduced_form - standardised", "reduced_form + standardised"),
        ("the curve's weights are one plus the odds", "applied/fitting/additive.py",
         "basis, weighted.inverse_probability_weights", "basis, weighted.odds_weights"),
        ("the correction to the intercept", "applied/fitting/additive.py",
         "series[0] -= weighted", "series[0] -= 0 * weighted"),
        ("(1) the fitted curve subtracts y0", "applied/fitting/result.py",
         "y1_curve(points) - points", "y1_curve(points)"),
        ("the slope's limit is a ratio of s.d.s", "applied/fitting/additive.py",
         "ratio = np.sqrt(self", "ratio = np.abs(self"),
    ],
    "range": [
        ("the layers add up to 1 / o", "applied/gains/everyone.py",
         "(tops - bottoms) * x_factor", "(tops - bottoms) * x_factor / 2"),
        ("the envelope's limit on the variance", "applied/fitting/convex.py",
         "<= np.sqrt(model.y1_residual_variance)", "<= model.y1_residual_variance"),
        ("the envelope of rising surfaces", "applied/fitting/convex.py",
         "@ psi >= 0", "@ psi <= 0"),
        ("the logit's test weights by one plus the odds", "applied/weighting/logit_test.py",
         "1 + selection.mechanism.odds", "selection.mechanism.odds"),
    ],
    "shadow": [
        ("the design's bend", "applied/fitting/shadow_design.py",
         "lambda y0: -0.15 * y0**2", "lambda y0: 0.15 * y0**2"),
        ("the instrument is excluded from the second stage", "applied/fitting/regression.py",
         "np.eye(len(self.treated_gram), self.included)",
         "np.eye(len(self.treated_gram), self.included, -1)"),
        ("the odds remove the first stage's bias", "applied/fitting/regression.py",
         "odds_weights / odds_weights.sum()", "np.full(len(q), 1 / len(q))"),
        ("the first-stage F", "applied/fitting/regression.py",
         "f = r2 / (1 - r2) *", "f = r2 *"),
    ],
    "tuning": [
        ("the misfit", "sieve.py",
         "+ multipliers[:, None]", "+ 2 * multipliers[:, None]"),
        ("the price of complexity", "applied/fitting/tuning.py",
         "NEGLIGIBLE)) + complexity", "NEGLIGIBLE)) + complexity / 2"),
        ("the percentile interval's tails", "applied/fitting/bootstrap.py",
         "level, 0, 1)) / 2", "level, 0, 1) ** 2) / 2"),
        ("the uniform band takes each draw's largest error", "applied/fitting/bootstrap.py",
         "np.abs(errors / sd).max(axis=(1, 2))", "np.abs(errors / sd).mean(axis=(1, 2))"),
    ],
}
# fmt: on
SPOILERS = [Spoiler(chapter, *row) for chapter, rows in MISTAKES.items() for row in rows]
