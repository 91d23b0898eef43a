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


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
