import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import hte

plt.switch_backend("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture
def frame():
    return hte.PaperDesign("raw").sample(3000)


@pytest.fixture
def unlearned(monkeypatch):
    """Weights by balance alone: for exact identities, which the noise of the folds would blur."""
    monkeypatch.setattr(
        "hte.applied.weighting.nuisances._can_balance_predictions", lambda *_: False
    )


@pytest.fixture
def two_splits(monkeypatch):
    """Two splits into folds in place of up to 10: for tests that do not judge predicted groups."""
    monkeypatch.setattr("hte.applied.gains.predictions.MAX_REPETITIONS", 2)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
