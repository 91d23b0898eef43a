"""Labels as people type them give the clean data's result, or an error with the way out."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import hte

rng = np.random.default_rng(0)
N = 600
ORDER = ["Low", "Middle", "High"]
CLEAN = pd.DataFrame({"band": rng.choice(ORDER, N), "z": rng.choice(["Drug", "Placebo"], N)})
CLEAN["school"] = [f"School {k}" for k in rng.integers(40, size=N)]
CLEAN["y"] = (CLEAN.band == "High") * (2 + (CLEAN.z == "Drug")) + rng.normal(size=N)
SOME = np.arange(N) % 3 == 0
pytestmark = pytest.mark.usefixtures("two_splits")


def gains(frame, treated="Drug", **options):
    return hte.who_gains(frame, "y", "z", "band", treated=treated, clusters="school", **options)


def retyped(name, change):
    return CLEAN.assign(**{name: CLEAN[name].mask(SOME, CLEAN[name].map(change))})


@pytest.fixture(scope="module")
def clean():
    return gains(CLEAN)


@pytest.mark.parametrize("name", ["band", "z", "school"])
@pytest.mark.parametrize(
    "convert", [lambda f: f, lambda f: f.astype({"band": "category"}), pl.from_pandas, pa.table]
)
def test_spaces_never_count(name, convert, clean):
    assert_allclose(gains(convert(retyped(name, " {}\u00a0".format))).average, clean.average)


@pytest.mark.parametrize("treated", ["Drug", "drug", " DRUG"])
def test_case_does_not_count_in_a_treatment(treated, clean):
    assert_allclose(gains(retyped("z", str.upper), treated).average, clean.average)
    words = (CLEAN.z == "Drug").astype(str)
    assert_allclose(
        gains(CLEAN.assign(z=words.mask(SOME, words.str.upper())), None).average, clean.average
    )


def test_nor_in_an_arm_even_when_rows_are_dropped():
    frame = CLEAN.assign(took=(CLEAN.z == "Drug") & (np.arange(N) % 5 > 0), y=CLEAN.y[6:])
    with pytest.warns(hte.FitWarning, match="Dropped 6"):
        found = [
            hte.who_gains(frame.assign(z=z), "y", "took", arm="z", missing="drop")
            for z in (CLEAN.z, retyped("z", str.lower).z)
        ]
    assert found[0].average.equals(found[1].average) and found[0].notes == found[1].notes


@pytest.mark.parametrize("name", ["band", "school"])
def test_twins_are_refused_with_a_line_for_each_reading(name, clean):
    with pytest.raises(hte.InputError, match=f"'{name}' has labels that differ only in") as caught:
        gains(retyped(name, str.lower))
    merged, apart = (retyped(name, str.lower) for _ in range(2))
    for frame, line in zip((merged, apart), str(caught.value).splitlines()[1:], strict=True):
        exec(line.split(": ", 1)[1], {"frame": frame})
    assert_allclose(gains(merged).average, clean.average)
    by_hand = retyped(name, "a {}".format)
    assert gains(apart).average.std_error == pytest.approx(gains(by_hand).average.std_error, 0.05)
    assert gains(apart).average.std_error != pytest.approx(clean.average.std_error)


def test_groups_for_by_follow_the_same_rule(clean):
    assert clean.by(retyped("band", "{} ".format).band).equals(clean.by(CLEAN.band))
    twins = retyped("band", str.lower).band
    with pytest.raises(hte.InputError, match="letter case"):
        clean.by(twins)
    assert len(clean.by(twins.astype("category"))) == 6


def test_a_new_row_takes_the_one_level_that_it_matches_and_otherwise_gets_no_effect(clean):
    new = pd.DataFrame({"band": ["High", " HIGH", "Top", "low"]}, list("abcd"))
    with pytest.warns(hte.FitWarning, match="'Top'.*no prediction"):
        found = clean.predict(new)
    assert found.loc["a"].equals(found.loc["b"]) and found.loc["c"].isna().all()
    assert_allclose(found.effect[["a", "d"]], [1, 0], atol=0.35)
    genotypes = CLEAN.band.map(dict(zip(ORDER, ["aa", "Aa", "AA"], strict=True)))
    with pytest.warns(hte.FitWarning, match="'aA'"):
        found = gains(CLEAN.assign(band=genotypes.astype("category"))).predict(
            pd.DataFrame({"band": ["AA", "aa", "aA"]})
        )
    assert_allclose(found.y0, [2, 0, np.nan], atol=0.3)


def test_a_references_labels_are_looked_up_among_the_frames():
    outside = CLEAN.assign(y=2.0 * (CLEAN.band == "High") + np.random.default_rng(1).normal(size=N))
    outside = outside.drop(columns="z")
    shouted = outside.assign(band=outside.band.str.upper(), school=outside.school.str.upper())
    found, expected = (gains(CLEAN, reference=r).average for r in (shouted, outside))
    assert_allclose(found, expected)


@pytest.mark.parametrize(("blank", "message"), [("", "missing"), (" ", "missing"), ("nan", "NaN")])
def test_a_blank_cluster_is_no_cluster(blank, message):
    with pytest.raises(hte.InputError, match=f"{message}"):
        gains(retyped("school", lambda _: blank))


DECLARED = pd.Categorical(CLEAN.band, ORDER, ordered=True)


@pytest.mark.parametrize(
    "column",
    [
        DECLARED.rename_categories("{} ".format),
        pl.Series(list(CLEAN.band), dtype=pl.Enum(ORDER)),
        pa.array(DECLARED),
        pa.table({"band": DECLARED})["band"],
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(DECLARED))),
    ],
)
def test_a_declared_order_is_kept(column, clean):
    table = clean.by(column)
    assert table.index.tolist() == ORDER
    assert_allclose(table, clean.by(CLEAN.band).loc[ORDER])
