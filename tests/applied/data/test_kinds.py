"""Dates, unusual storage and names, and how many warnings an ordinary study gets."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import hte

from ...helpers import RAW, fit

rng = np.random.default_rng(0)
DAYS = pd.Series(rng.integers(19_000, 19_700, 800))
STAMPS = pd.to_datetime(DAYS, unit="D")
FRAME = pd.DataFrame({"z": rng.random(800) < 0.2 + (DAYS - 19_000) / 1200})
FRAME["y"] = DAYS / 200 + FRAME.z + rng.normal(size=800)
LABELS = pd.Series(np.where(DAYS > 19_300, "late", "early"))
GAP = DAYS.index % 10 == 0


def average(x, convert=lambda frame: frame, **options):
    return hte.who_gains(convert(FRAME.assign(x=x)), "y", "z", "x", **options).average


@pytest.fixture(scope="module")
def by_days():
    return average(DAYS.mask(GAP), missing="indicator")


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas, pa.table])
@pytest.mark.parametrize(
    "dates",
    [
        STAMPS,
        STAMPS.dt.date,
        STAMPS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        STAMPS.astype(pd.ArrowDtype(pa.date32())),
        pd.to_timedelta(DAYS, unit="D"),
    ],
)
def test_a_date_is_its_number_of_days(dates, convert, by_days):
    assert_allclose(average(dates.mask(GAP), convert, missing="indicator"), by_days)


@pytest.mark.parametrize("dates", [STAMPS.dt.to_period("D"), STAMPS.astype(object)])
def test_so_are_the_dates_that_only_pandas_has(dates):
    assert_allclose(average(dates), average(DAYS))


def test_a_reference_frame_may_have_dates_of_another_type():
    sample, reference = RAW.sample(2000, 1), RAW.sample(2000, 2, complete=True)[["x", "y0"]]
    sample, reference = (f.assign(x=(100 * f.x).round() + 19_000) for f in (sample, reference))
    dated = fit(
        sample.assign(x=pd.to_datetime(sample.x, unit="D")),
        reference=reference.assign(x=pd.to_datetime(reference.x, unit="D").dt.date),
    )
    assert dated.ate == pytest.approx(fit(sample, reference=reference).ate)


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("form", ["%Y-%m-%d", " %Y/%m/%d ", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%MZ"])
def test_iso_dates_left_as_text_are_dates(form, convert, by_days):
    text = STAMPS.dt.strftime(form).mask(GAP, "")
    assert_allclose(average(text, convert, missing="indicator"), by_days)


@pytest.mark.parametrize(
    "text",
    [
        *(STAMPS.dt.strftime(f) for f in ("%d/%m/%Y", "%m/%d/%y", "%d%b%Y", "%B %d, %Y")),
        *(STAMPS.astype(str).mask(GAP, odd) for odd in ("unknown", "today", "2023-02-30")),
    ],
)
def test_other_dates_are_refused_with_the_way_out(text):
    with pytest.raises(hte.InputError, match=r"'x'.*pandas\.to_datetime"):
        average(text)


def test_text_dates_serve_estimate_and_new_units():
    town = RAW.sample(2000)
    dates = pd.to_datetime((100 * town.x).round() + 19_000, unit="D")
    ates = [hte.estimate(x, town.z, town.y, RAW.reference).ate for x in (dates, dates.astype(str))]
    assert ates[0] == pytest.approx(ates[1])
    gains = hte.who_gains(FRAME.assign(x=STAMPS), "y", "z", "x")
    new = pd.DataFrame({"x": STAMPS[:5]})
    assert gains.predict(new.astype(str)).equals(gains.predict(new))


@pytest.mark.parametrize(
    ("stored", "plain"),
    [
        (DAYS.to_numpy().astype(">i4"), DAYS),
        (DAYS.to_numpy().astype(">f8"), DAYS),
        (pd.arrays.ArrowExtensionArray(pa.array(list(LABELS), pa.string_view())), LABELS),
    ],
)
def test_storage_changes_nothing(stored, plain):
    assert_allclose(average(stored), average(plain))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": pl.selectors.numeric()}, "column"),
        ({"covariates": [pl.col("x")]}, "column"),
        ({"strata": pl.col("x")}, "column"),
        ({"propensity": [[0.5], [0.5, 0.5]]}, "propensity"),
        ({"groups": [[1], [2, 3]]}, "groups"),
        ({"groups": None}, "groups"),
    ],
)
def test_arguments_of_the_wrong_shape_are_refused(options, message):
    with pytest.raises(hte.InputError, match=message):
        hte.who_gains(pl.from_pandas(FRAME.assign(x=DAYS)), "y", "z", **options)


def test_a_hopeless_number_of_covariates_is_refused_before_any_is_read():
    with pytest.raises(hte.InputError, match=r"20000 terms.*limit is 500"):
        hte.who_gains(FRAME, "y", "z", [f"absent {k}" for k in range(20_000)])


def test_a_name_cannot_break_a_line_or_reach_the_terminal():
    name = "pay\n\x1b[2J"
    frame = hte.ShadowDesign(d=1).sample(800).rename(columns={"y": name, "x1": name * 2, "w": "\a"})
    result = hte.fit(frame, name, "z", name * 2, shadow="\a", reference={"mean": 0, "sd": 1})
    for summary in (result.summary(), hte.who_gains(frame, name, "z").summary()):
        assert r"pay\n\x1b[2J" in summary
        assert (summary + summary._repr_html_()).replace("\n", "").isprintable()
    assert repr(result).isprintable()


def test_many_rare_covariates_bring_one_warning_that_names_them():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.random((2000, 20)) < np.geomspace(0.002, 0.4, 20)).add_prefix("d")
    for name in ("job", "town"):
        x[name] = rng.choice(list("abcde"), 2000, p=[0.5, 0.3, 0.195, 0.003, 0.002])
    z = rng.random(2000) < expit(x.d19 - 1)
    with pytest.warns(hte.FitWarning, match="'d0', 'd1'.*'job'.*strata=") as caught:
        found = hte.who_gains(x.assign(z=z, y=x.d19 + z + rng.normal(size=2000)), "y", "z", list(x))
    assert len(caught) == 1
    assert "the levels of 'town'" in found.summary()  # So even its rare levels are balanced.


@pytest.mark.parametrize(("no", "yes"), [(0, 1), (1, 2), (0, 100)])
def test_a_yes_or_no_whose_gaps_were_filled_with_its_mean_has_no_code(no, yes):
    x = pd.Series(np.where(DAYS.index % 10 == 1, yes, no)).mask(GAP)
    assert not hte.who_gains(FRAME.assign(x=x.fillna(x.mean())), "y", "z", "x").notes


def test_the_summary_says_that_weights_are_not_counts():
    summary = hte.who_gains(FRAME.assign(n=1 + DAYS % 7), "y", "z", weights="n").summary()
    assert "weights are not counts" in " ".join(summary.split())


@pytest.mark.parametrize("role", ["strata", "clusters"])
def test_a_date_may_be_a_covariate_and_part_of_the_design(role):
    rng = np.random.default_rng(0)
    days = rng.integers(10, 50, 2000)
    frame = pd.DataFrame({"day": days, "z": rng.random(2000) < 0.5, "y": rng.normal(size=2000)})
    dated = frame.assign(day=pd.to_datetime(days, unit="D"))
    found, expected = (hte.who_gains(f, "y", "z", "day", **{role: "day"}) for f in (dated, frame))
    assert_allclose(found.average, expected.average)


@pytest.mark.parametrize("missing", ["raise", "drop", "indicator"])
@pytest.mark.parametrize("kind", ["float", "Int64", "category"])
def test_a_row_of_weight_zero_needs_no_values(missing, kind):
    x, y = np.random.default_rng(0).normal(size=(2, 400))
    answered = np.arange(400) < 350
    frame = pd.DataFrame({"x": x, "y": y, "z": np.arange(400) % 2}).where(
        pd.Series(answered), axis=0
    )
    frame["w"] = pd.Series(1 * answered).astype(kind)
    found = hte.who_gains(frame, "y", "z", "x", weights="w", missing=missing)
    assert not found.notes
    assert_allclose(found.average, hte.who_gains(frame[answered], "y", "z", "x").average)


@pytest.mark.usefixtures("two_splits")
@pytest.mark.parametrize("design", [{}, {"strata": "site"}])
def test_levels_that_are_blocks_bring_no_warning_and_the_summary_names_them(design):
    y = np.random.default_rng(0).normal(size=240)
    site = [f"s{row // 8}" for row in range(240)]
    frame = pd.DataFrame({"y": y, "z": np.arange(240) % 2, "site": site})
    assert "30 (the levels of 'site')" in hte.who_gains(frame, "y", "z", "site", **design).summary()


def test_rows_of_weight_zero_are_no_part_of_an_arms_losses():
    y = np.random.default_rng(0).normal(size=400)
    y[[0, 1, 399]] = np.nan
    frame = pd.DataFrame({"y": y, "z": np.arange(400) % 2, "w": 1 * (np.arange(400) < 200)})
    with pytest.warns(hte.FitWarning, match="Dropped 2 of 200 rows.* 1 of the 100 treated"):
        hte.who_gains(frame, "y", "z", weights="w", missing="drop")
