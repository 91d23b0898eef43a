"""An outcome so rare that the intervals do not hold."""

import numpy as np
import pandas as pd
import pytest

import hte


def campaign(held_out, mailed):
    """So many respond among the 300 held out, and among the 2700 mailed."""
    row = np.arange(3000)
    return pd.DataFrame({"z": row >= 300, "y": 1.0 * ((row < held_out) | (row >= 3000 - mailed))})


@pytest.mark.parametrize("events", [0, 3, 9])
@pytest.mark.parametrize("coding", [lambda y: y, lambda y: 1 - y, lambda y: y * (1 + y.index)])
def test_the_warning_counts_the_events_and_the_summary_claims_nothing(events, coding):
    frame = campaign(events, 400)
    with pytest.warns(hte.FitWarning, match=f"in {events} of the 300 rows of the controls"):
        gains = hte.who_gains(frame.assign(y=coding(frame.y)), "y", "z")
    assert gains.average.lower * gains.average.upper > 0  # so there is a claim to hold back
    text = gains.summary()
    assert text.splitlines()[-1].startswith("  - Nothing:") and "With 95% confidence" not in text


def test_with_enough_events_the_claim_is_made():
    assert "raises y" in hte.who_gains(campaign(10, 400), "y", "z").summary()


def test_events_in_a_few_clusters_are_few():
    frame = campaign(20, 400).assign(street=np.arange(3000) // 5)
    with pytest.warns(hte.FitWarning, match="in 4 of the 60 clusters of the controls"):
        hte.who_gains(frame, "y", "z", clusters="street")


def test_fit_counts_the_events_in_its_reference():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"z": rng.random(3000) < 0.5, "y": rng.random(3000) < 0.05})
    with pytest.warns(hte.FitWarning, match="in 5 of the 100 rows of the reference"):
        hte.fit(frame, "y", "z", reference=np.arange(100) < 5)
