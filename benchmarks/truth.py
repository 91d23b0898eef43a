"""The contest of the chapter ``truth``, with a hundred stagings for every method."""

from functools import partial
from typing import Any

import numpy as np

from hte.parallel import repeat

from .common import chapter_names, show


def main(stagings: int = 100) -> None:
    chapter: Any = chapter_names("truth", "import warnings", "men =", "def stage", "def by_quarter")
    cases = {"wages": (["educ", "black", "hisp"], 0.74), "anger": (["Anger", "Gender"], 0.8)}
    rows = []
    for name, (covariates, correlation) in cases.items():
        people = chapter[name]
        truth = chapter["by_quarter"](people, people.y1 - people.y0)
        task = partial(chapter["quarters"], people, covariates, [correlation])
        runs, failures = repeat(task, stagings, seed=45, n_jobs=-1)
        stated, low, high = np.swapaxes([list(run.values()) for run in runs], 0, 1)
        tilts = stated[:, -1] - stated[:, 0]
        rows.append(
            {
                "data": name,
                "true tilt": truth[-1] - truth[0],
                "at the stated correlation": tilts.mean(),
                "its s.d.": tilts.std(),
                "bounds hold all four": int(((low <= truth) & (truth <= high)).all(axis=1).sum()),
                "failed": len(failures),
            }
        )
    show(rows)


if __name__ == "__main__":
    main()
