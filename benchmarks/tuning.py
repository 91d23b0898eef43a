"""The automatic bound and degree, against the best fixed pair in hindsight."""

from functools import partial
from itertools import product

import numpy as np

import hte
from hte.parallel import repeat

from .common import curve_rmse, fit, show

FIXED = list(product(range(1, 6), [1, 2, 4, 8, 16, 32, 64, 128, 256, np.inf]))


def once(design: hte.ShadowDesign, rng: np.random.Generator) -> list[float]:
    frame = design.sample(3000, rng)
    choices = [("auto", "auto"), *FIXED]
    return [curve_rmse(design, fit(design, frame, degree=j, bound=b)) for j, b in choices]


def main(replications: int = 200) -> None:
    rows = []
    for shape in ("linear", "quadratic", "cubic", "sine"):
        design = hte.ShadowDesign(shape=shape)
        results, failures = repeat(partial(once, design), replications, seed=1, n_jobs=-1)
        auto, *fixed = np.sqrt(np.mean(np.square(results), axis=0))
        degree, bound = FIXED[int(np.argmin(fixed))]
        rows.append(
            {
                "shape": shape,
                "automatic": auto,
                "best fixed": min(fixed),
                "which is": f"J = {degree}, B = {bound:g}",
                "ratio": f"{auto / min(fixed):.2f}",
                "failed": len(failures),
            }
        )
    show(rows)


if __name__ == "__main__":
    main()
