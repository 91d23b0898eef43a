"""Contrasts, and the summary that may claim no more than they show."""

import re

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hte
from hte.parallel import repeat

from .. import placebos


def fitted(**options):
    frame, roles = placebos.trial("plain", "strong", np.random.default_rng(0), **options)
    return hte.who_gains(frame, **roles)


PLACEBO, SLOPED = fitted(), fitted(effect=-1, gradient=0.5)


def test_a_contrast_is_the_difference_of_its_tables_rows():
    tables = [SLOPED.by_prediction(), SLOPED.at(0.5), SLOPED.at(1)]
    outer, halves = (SLOPED.contrast([0.5, 1], **o) for o in ({}, {"of": [2, 3], "minus": [0, 1]}))
    assert outer.index.tolist() == ["predicted", "correlation 0.5", "correlation 1"]
    assert outer.columns.tolist() == ["estimate", "std_error", "lower", "upper"]
    assert_allclose(outer.estimate, [t.estimate[3] - t.estimate[0] for t in tables])
    means = [[np.average(h.estimate, weights=h.share) for h in (t[:2], t[2:])] for t in tables]
    assert_allclose(halves.estimate, np.diff(means).ravel())
    assert_allclose(SLOPED.contrast(of=0, minus=3).upper, -SLOPED.contrast().lower)


def contrasts(rng):
    """The cuts are stated, so the shares by which a set pools its groups are estimated."""
    y0, z = rng.normal(size=500), rng.random(500) < 0.5
    frame = pd.DataFrame({"y": y0 * (1 + 2 * z), "z": z})
    gains = hte.who_gains(frame, "y", "z", groups=[-0.5, 0.5])
    return gains.contrast(0, of=[0, 2], minus=1).iloc[0, :2].to_numpy()


@pytest.mark.slow
def test_the_standard_error_of_pooled_groups_matches_their_spread():
    estimates, errors = np.transpose(repeat(contrasts, 150)[0])
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": 4}, "4 groups of actual y0"),
        ({"minus": [0, 1.5]}, "minus="),
        ({"of": [0, 1]}, "share none"),
        ({"of": []}, "each name a group"),
        ({"correlations": 2}, "correlation must be"),
        ({"correlations": stats.beta(8, 2)}, "For a prior"),
        ({"level": 1}, "level"),
    ],
)
def test_refused(options, message):
    with pytest.raises(hte.InputError, match=message):
        SLOPED.contrast(**options)


def test_a_coarse_outcome_widens_only_the_interval_with_ranks_kept():
    for gains, expected in ((fitted(outcome="0/1"), 3.08), (PLACEBO, 1.96)):
        table = gains.contrast([0.5, 1])
        critical = (table.upper - table.lower) / 2 / table.std_error
        # Fieller's method lengthens one side a little, even where the groups are large.
        assert_allclose(critical, [1.96, 1.96, expected], rtol=0.02)


def closing(gains):
    return " ".join(gains.summary().split("\n\n")[-1].split())


def test_a_placebo_gets_a_high_breakdown_value_and_no_claim():
    assert PLACEBO.breakdown().lower > 0.7 and "useless treatment" in PLACEBO.summary()
    assert not re.search("higher|lower|raises", closing(PLACEBO))


def test_a_real_gradient_is_claimed_with_its_sign_and_no_word_of_gaining():
    assert "the treatment lowers y" in closing(SLOPED)
    assert closing(SLOPED).count("higher in the highest group") == 2
    # A falling effect shows for any coupling too. A rising one cannot, with so weak a covariate.
    assert closing(fitted(gradient=-0.5)).count("lower in the highest group") == 3
    assert "gain" not in SLOPED.summary().lower()


@pytest.mark.usefixtures("two_splits")
@pytest.mark.parametrize("scale", [1e-4, 1, 1e5])
def test_the_summarys_tables_are_in_order_aligned_and_of_one_precision(scale):
    frame, roles = placebos.trial("plain", "strong", np.random.default_rng(0), n=500)
    gains = hte.who_gains(frame.assign(y=frame.y * scale), **roles)
    sections = gains.summary().split("\n\n")[:5]
    starts = "Average", "Effects by predicted", "Bounds", "Monotone", "Effects by actual"
    assert all(map(str.startswith, sections, starts))
    rows = [[line for line in s.splitlines()[1:] if "highest" not in line] for s in sections]
    assert all(len(set(map(len, lines))) == 1 for lines in rows)
    body = " ".join(line for section in sections for line in section.splitlines()[2:])
    assert len({len(n.partition(".")[2]) for n in re.findall(r"[\d,.]+(?= |$)", body)}) == 1

    tables = BeautifulSoup(gains.summary()._repr_html_(), "html.parser").select(".hte-columns")
    shown = [
        float(row.select("td")[3].text.replace(",", "")) for row in tables[1].select("tr")[1:5]
    ]
    assert len(tables) == 5
    assert_allclose(shown, gains.by_prediction().estimate, atol=0.006 * scale)


def test_tidy_adds_the_new_tables_only_when_asked():
    full = SLOPED.tidy(full=True)
    assert len(SLOPED.tidy()) == 5 and full[:5].equals(SLOPED.tidy())
    predicted = full[full.rests_on.str.contains("predicted")]
    assert len(full) == 13 and predicted.estimate.tolist() == list(SLOPED.by_prediction().estimate)


@pytest.mark.parametrize("cuts", [None, [0]])
def test_the_breakdown_holds_for_all_correlations_just_when_the_contrast_says_so(cuts):
    x, noise, draw = np.random.default_rng(0).normal(size=(3, 1000))
    y = x + noise + 0.15 * (draw > 0) * (1 - noise)
    y = y if cuts is None else np.digitize(y, cuts)
    gains = hte.who_gains(pd.DataFrame({"x": x, "y": y, "z": draw > 0}), "y", "z", "x")
    edge = optimize.brentq(lambda a: gains.contrast(level=a).upper.iloc[-1], 0.002, 0.999_999)
    one_sided = (1 + edge) / 2
    assert gains.breakdown(one_sided - 0.01 * (1 - one_sided)).lower == 1
    assert gains.breakdown(one_sided + 0.01 * (1 - one_sided)).lower < 1
