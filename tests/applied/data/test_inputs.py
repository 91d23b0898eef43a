"""Frames as people have them give the clean answer, or an error that says what to do."""

from decimal import Decimal
from enum import Enum

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import hte

from ...helpers import RAW, figures, fit, trial

TRIAL = trial(2000)
OPTIONS = {"covariates": ["x", "site"], "arm": "offered"}
Y0 = np.array([0.5, 3.0, 8.0])
CLEAN = figures(fit(TRIAL, **OPTIONS), Y0)


def changed(**columns):
    return TRIAL.assign(**columns)


def with_cell(name, value, dtype=None):
    frame = TRIAL.astype({name: dtype}) if dtype else TRIAL.copy()
    frame.loc[3, name] = value
    return frame


YES_NO = TRIAL.z.map({1: "yes", 0: "no"})
Arm = Enum("Arm", ["CONTROL", "TREATED"])
SAME = {
    **{
        f"treatment {dtype}": (TRIAL.astype({"z": dtype, "offered": dtype}), {})
        for dtype in (bool, float, "Int64", "boolean", "category", object, "uint8", "int8[pyarrow]")
    },
    "labels": (changed(z=YES_NO), {"treated": "yes"}),
    "categorical labels": (
        changed(z=pd.Categorical(YES_NO, ["yes", "no", "unused"])),
        {"treated": "yes"},
    ),
    "codes 1 and 2": (changed(z=2 - TRIAL.z), {"treated": 1}),
    "treated is 0": (changed(z=1 - TRIAL.z), {"treated": 0}),
    "arm labels": (changed(offered=TRIAL.offered.map({1: "active", 0: "waitlist"})), {}),
    "decimal": (changed(y=TRIAL.y.map(Decimal), x=TRIAL.x.map(Decimal)), {}),
    "nullable": (TRIAL.convert_dtypes(), {}),
    "arrow": (TRIAL.convert_dtypes(dtype_backend="pyarrow"), {}),
    "float32": (TRIAL.astype({"x": "float32", "y": "float32"}), {}),
    "objects": (TRIAL.astype(object), {}),
    "categorical": (changed(site=pd.Categorical(TRIAL.site, ["south", "x", "east", "north"])), {}),
    "duplicate index": (TRIAL.set_axis([7] * len(TRIAL)), {}),
    "multi-index": (TRIAL.set_index(["site", "z"], drop=False), {}),
    # New names sort as the old did. Otherwise they might act as another seed.
    "spaces": (
        TRIAL.rename(columns={"y": "pay ($)", "x": "x y"}),
        {"outcome": "pay ($)", "covariates": ["x y", "site"]},
    ),
    "integer names": (
        TRIAL.rename(columns={"y": 0, "site": 1, "x": 2}),
        {"outcome": 0, "covariates": [2, 1]},
    ),
    "covariate order": (TRIAL, {"covariates": pd.Index(["site", "x"])}),
    "gaps in an unused column": (changed(other=np.nan), {}),
    "polars": (pl.from_pandas(TRIAL), {}),
    "polars subclass": (type("Survey", (pl.DataFrame,), {})(pl.from_pandas(TRIAL).to_dict()), {}),
    "polars enum": (pl.from_pandas(TRIAL).cast({"site": pl.Enum(["south", "north", "east"])}), {}),
    "arrow table": (pa.Table.from_pandas(TRIAL), {}),
    "arrow table with a dictionary": (pa.Table.from_pandas(TRIAL.astype({"site": "category"})), {}),
    "arrow dictionaries in pandas": (
        pa.Table.from_pandas(TRIAL.astype({"site": "category", "z": "category"})).to_pandas(
            types_mapper=pd.ArrowDtype
        ),
        {},
    ),
    "enum labels": (
        changed(z=TRIAL.z.map({0: Arm.CONTROL, 1: Arm.TREATED})),
        {"treated": Arm.TREATED},
    ),
    "polars 128-bit": (pl.from_pandas(TRIAL).cast({"z": pl.Int128, "offered": pl.Int128}), {}),
    "covariates in a tuple": (TRIAL, {"covariates": ("x", "site")}),
    "a repeated, unused name": (pd.concat([TRIAL, *2 * [TRIAL.x.rename("a")]], axis=1), {}),
    "polars types": (
        pl.from_pandas(TRIAL).cast(
            {"site": pl.Categorical, "z": pl.Boolean, "y": pl.Decimal(20, 10)}
        ),
        {},
    ),
}


@pytest.mark.parametrize("case", SAME)
def test_same_answer(case):
    frame, options = SAME[case]
    assert_allclose(figures(fit(frame, **{**OPTIONS, **options}), Y0), CLEAN, atol=1e-4)


def test_one_covariate_named_by_a_string(frame):
    assert fit(frame.rename(columns={"x": "age"}), covariates="age").ate == fit(frame).ate


def test_one_covariate_named_by_a_tuple(frame):
    wide = frame.set_axis(pd.MultiIndex.from_product([["wave"], frame.columns]), axis=1)
    reference = wide[wide["wave", "z"] == 0].drop(columns=("wave", "z"))
    result = hte.fit(wide, ("wave", "y"), ("wave", "z"), ("wave", "x"), reference=RAW.reference)
    assert result.ate_range() == fit(frame).ate_range()
    frames = hte.fit(wide, ("wave", "y"), ("wave", "z"), ("wave", "x"), reference=reference)
    assert frames.att == fit(frame, reference=frame[frame.z == 0]).att


@pytest.mark.parametrize("dtype", [float, "Int64", str, "category"])
def test_a_categorys_codes_may_have_another_type_in_the_reference(dtype):
    coded = changed(site=pd.Categorical(1 + (TRIAL.site == "east")))
    sample, reference = coded[coded.offered == 1], coded[coded.offered == 0]
    other = reference.assign(site=reference.site.astype(int).astype(dtype))
    found = fit(sample, covariates=["x", "site"], reference=other)
    assert_allclose(figures(found, Y0), figures(fit(coded, **OPTIONS), Y0))


def test_input_is_neither_changed_nor_kept(frame):
    reference = RAW.sample(seed=1, complete=True)[["x", "y0"]]
    before = frame.copy(), reference.copy()
    result, expected = fit(frame, reference=reference), fit(before[0], reference=before[1])
    assert frame.equals(before[0]) and reference.equals(before[1])
    frame.iloc[:], reference.iloc[:] = 0, 0
    assert result.ate_range() == expected.ate_range()


scales, shifts = st.floats(-6, 6).map(lambda power: 10**power), st.floats(-1000, 1000)


@given(scales, shifts, scales, shifts, st.integers(0, 99))
def test_units_and_row_order(y_scale, y_shift, x_scale, x_shift, seed):
    frame, y0 = RAW.sample(1500), np.array([-0.5, 0.5])
    moved = frame.assign(y=y_scale * (frame.y + y_shift), x=-x_scale * (frame.x + x_shift))
    reference = stats.norm(y_scale * (y_shift - 0.1), y_scale * 0.4**0.5)
    options = {"degree": "auto", "bound": 25 if seed % 2 else "auto"}
    result = fit(moved.sample(frac=1, random_state=seed), reference=reference, **options)
    assert_allclose(
        figures(result, y_scale * (y0 + y_shift)) / y_scale,
        figures(fit(frame, **options), y0),
        atol=1e-6,
    )


@given(scales, st.permutations(["a", "b", "c"]), st.integers(0, 99))
def test_trial_units_level_names_and_row_order(scale, names, seed):
    site = TRIAL.site.map(dict(zip(["north", "south", "east"], names, strict=True)))
    frame = changed(y=TRIAL.y * scale, site=site).sample(frac=1, random_state=seed)
    assert_allclose(figures(fit(frame, **OPTIONS), Y0 * scale) / scale, CLEAN, atol=1e-6)


PLAIN = {"arm": None, "covariates": ["x"]}
REFUSED = [
    (with_cell("y", np.nan), {}, r"'y' \(1\).*missing=\"drop\""),
    (with_cell("x", -np.inf), {}, r"infinite values in 'x'"),
    (with_cell("x", Decimal("Infinity"), object), {}, r"infinite values in 'x'"),
    (with_cell("z", pd.NA, "Int64"), {}, r"missing.*'z'"),
    (with_cell("site", None), {}, r"missing.*'site'"),
    (changed(y=TRIAL.y.astype(str)), {}, r"'y' holds numbers stored as text.*to_numeric"),
    (changed(x=(1000 * TRIAL.y).map("${:,.0f}".format)), {}, r"'x' holds numbers stored as text"),
    (with_cell("x", "n/a", object), {}, r"'x'.*as text.*'n/a'"),
    (changed(y=TRIAL.site), {}, r"'y' must hold real numbers"),
    (changed(y=pd.Timestamp("2020-01-01")), {}, r"'y' must hold real numbers"),
    (changed(x=TRIAL.x * 1j), {}, r"'x' must hold real numbers"),
    (changed(y=TRIAL.y * 1e200), {}, r"'y'.*units"),
    (changed(y=1.0), {}, r"'y' is constant"),
    (TRIAL, {"covariates": ["Sites"]}, r"no column 'Sites'. Did you mean 'site'"),
    (TRIAL, {"covariates": ["x", "y"]}, r"'y' is named twice: in outcome and in covariates"),
    (TRIAL, {"shadow": "x"}, r"'x' is named twice"),
    (TRIAL, {"outcome": TRIAL.y}, r"outcome takes column names"),
    (pd.concat([TRIAL, TRIAL.x], axis=1), {}, r"several columns named 'x'"),
    (changed(z=1), {}, r"'z' must have exactly two values, but has 1"),
    (with_cell("z", 2), {}, r"'z' must have exactly two values, but has 3"),
    (changed(z=YES_NO), {}, r"'z'.*treated='yes'"),
    (changed(z=YES_NO), {"treated": "Oui"}, r"treated='Oui' is not in column 'z'"),
    (changed(offered=1 - TRIAL.offered), {}, r"'offered'.*1 means offered"),
    (changed(site=[f"id{k}" for k in TRIAL.index]), {}, r"'site'.*identifier"),
    (TRIAL.head(40), {}, r"'z' has too few rows"),
    (TRIAL.head(0), {}, r"no complete rows"),
    (TRIAL.to_numpy(), {}, r"frame must be a pandas or polars DataFrame"),
    (pl.from_pandas(TRIAL).lazy(), {}, r"not polars.LazyFrame.*collect"),
    (dd.from_pandas(TRIAL), {}, r"not dask.DataFrame, which is lazy.*compute"),
    (pl.from_pandas(TRIAL).with_columns(x=pl.concat_list("x")), {}, r"'x' holds several.*List"),
    (changed(site=[[1, 2]] * len(TRIAL)), {}, r"'site' holds several values"),
    (changed(z=TRIAL.offered), {}, r"plain trial.*hte.who_gains"),
    (TRIAL, {"arm": "z"}, r"both treatment and arm.*hte.who_gains"),
    (TRIAL, PLAIN, r"plain trial, in which.*hte.who_gains"),
    (changed(z=TRIAL.z | (TRIAL.x > 1)), {}, r"neither arm.*Use hte.who_gains"),
    (TRIAL, {**PLAIN, "reference": stats.t(2)}, r"no finite variance"),
    (pl.from_pandas(TRIAL).with_columns(x=pl.struct("x")), {}, r"'x' holds several values"),
    (pa.Table.from_pandas(TRIAL).append_column("x", [TRIAL.x]), {}, r"several columns of one"),
    (pl.from_pandas(with_cell("site", None, "category")), {}, r"missing.*'site' \(1\)"),
    (pa.Table.from_pandas(with_cell("site", None, "category")), {}, r"missing.*'site' \(1\)"),
    (pa.Table.from_pandas(with_cell("z", None, "Int64")), {}, r"missing.*'z' \(1\)"),
    (changed(w=2 * TRIAL.x), {"shadow": "w"}, r"shadow=\['w'\] adds nothing"),
    (changed(w=TRIAL.x**2), {"shadow": "w", "slope": 1}, r"shadow and slope"),
    (TRIAL, {"degree": 11}, r"degree must be a whole number from 1 to 10"),
    (TRIAL, {"degree": 2.5}, r"degree must be a whole number"),
    (TRIAL, {"bound": 0}, r"bound must be"),
    (TRIAL, {"bound": np.nan}, r"bound must be"),
    (TRIAL, {"bound": "best"}, r"bound must be a number or \"auto\""),
    (TRIAL, {"slope": np.inf}, r"slope must be"),
    (TRIAL, {"mechanism_y0": 9}, r"mechanism_y0"),
    (TRIAL, {"missing": "ignore"}, r"missing must be"),
    (TRIAL, {"reference": RAW.reference}, r"exactly one source"),
    (TRIAL, PLAIN, r"exactly one source"),
    (TRIAL, {**PLAIN, "reference": 3.0}, r"reference must be"),
    (TRIAL, {**PLAIN, "reference": (3.0, 2.0)}, r"too few rows.*\"mean\""),
    (TRIAL, {**PLAIN, "reference": stats.norm}, r"family"),
    (TRIAL, {**PLAIN, "reference": stats.Normal}, r"family of distributions"),
    (TRIAL, {**PLAIN, "reference": stats.cauchy()}, r"finite mean"),
    (TRIAL, {**PLAIN, "reference": {"mean": 3}}, r"mechanism_y0=1"),
    (TRIAL, {**PLAIN, "reference": {"mean": 3, "std": 1}}, r"\"sd\""),
    (TRIAL, {**PLAIN, "reference": [*TRIAL.y, np.nan]}, r"reference has missing"),
    (TRIAL, {**PLAIN, "reference": TRIAL[["y"]]}, r"no column 'x'.*Series"),
    (TRIAL, {**PLAIN, "reference": changed(y0=0.0)}, r"both 'y0' and 'y'"),
    (TRIAL, {**PLAIN, "reference": TRIAL}, r"treated units"),
]


@pytest.mark.parametrize(("frame", "options", "message"), REFUSED, ids=[c[2] for c in REFUSED])
def test_refused(frame, options, message):
    with pytest.raises(hte.InputError, match=message):
        hte.fit(frame, **{"outcome": "y", "treatment": "z", **OPTIONS, **options})


@pytest.mark.parametrize(("d", "message"), [(170, "limit is 500"), (150, "too few rows")])
def test_too_many_terms(d, message):
    design = hte.ShadowDesign(d)
    with pytest.raises(hte.InputError, match=message):
        fit(design.sample(1500), covariates=design.covariates, reference=design.reference)


def test_terms_are_counted_before_they_are_built(monkeypatch):
    for builder in ("_dummies", "_scaled"):
        monkeypatch.setattr(hte.applied.weighting.screening, builder, None)
    rng, frame = np.random.default_rng(0), trial(40_000)
    many = {f"c{k}": pd.Categorical(rng.integers(200, size=len(frame))) for k in range(3)}
    wide = pd.DataFrame(rng.normal(size=(2000, 600)))
    for data, names in ((frame.assign(**many), list(many)), (TRIAL.join(wide), list(wide))):
        with pytest.raises(hte.InputError, match="limit is 500"):
            fit(data, covariates=names, arm="offered")


def test_dummies_take_a_byte_a_row():
    dummy = fit(TRIAL, **OPTIONS)._model().weighted.covariates[-1]
    assert dummy.values.nbytes == len(TRIAL)


def test_missing_rows_are_dropped_and_counted():
    with pytest.warns(hte.FitWarning, match="Dropped 1 of 2000 rows"):
        result = fit(with_cell("x", np.inf), missing="drop", **OPTIONS)
    assert_allclose(figures(result, Y0), figures(fit(TRIAL.drop(3), **OPTIONS), Y0))
    assert "Dropped 1 of" in result.summary()


FEW_TREATED = TRIAL.index.isin(TRIAL.index[TRIAL.z == 1][:8])


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (0.1, "'extra': it is constant"),
        ("same", "'extra': it is constant"),
        (3 - 2 * TRIAL.x, "'extra'.*collinear"),
        (TRIAL.x.astype("float32"), "'extra'.*collinear"),
        (TRIAL.site == "east", "'extra'.*collinear"),
        (FEW_TREATED * 1, "'extra': fewer than 5 rows of the controls"),
    ],
)
@pytest.mark.usefixtures("unlearned")
def test_useless_covariates_have_no_terms(extra, message):
    with pytest.warns(hte.FitWarning, match=message):
        result = fit(changed(extra=extra), covariates=["x", "site", "extra"], arm="offered")
    gaps = np.abs(figures(result, Y0) - figures(fit(TRIAL, **OPTIONS), Y0))
    assert np.delete(gaps, [3, 4]).max() < 1e-6
    assert gaps.max() < 0.01  # The range's outcome model is learned, and may use the column.


def test_a_column_that_the_learned_models_use_is_not_said_to_be_dropped():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=1000), rng.random(1000) < 0.5
    frame = pd.DataFrame({"x": x, "z": z, "used": z & (rng.random(1000) < 0.15)})
    frame["y"] = x + 4 * frame.used + rng.normal(size=1000)
    with pytest.warns(hte.FitWarning) as caught:
        hte.who_gains(frame, "y", "z", ["x", "used"])
    caught = " ".join(str(warning.message) for warning in caught)
    assert "Only the learned models use 'used'" in caught and "Dropped" not in caught


@pytest.mark.usefixtures("unlearned")
def test_a_rare_level_joins_the_commonest(monkeypatch):
    monkeypatch.setattr("hte.applied.data.small_levels.SIGN", 0)  # so that it is not dropped
    commonest = TRIAL.site.mode()[0]
    with pytest.warns(hte.FitWarning, match=f"'west'.*pooled with '{commonest}'"):
        result = fit(changed(site=TRIAL.site.mask(FEW_TREATED, "west")), **OPTIONS)
    by_hand = fit(changed(site=TRIAL.site.mask(FEW_TREATED, commonest)), **OPTIONS)
    gaps = np.abs(figures(result, Y0) - figures(by_hand, Y0))
    assert np.delete(gaps, [3, 4]).max() < 1e-9
    assert gaps.max() < 0.01  # The range's outcome model keeps a level of 8 rows apart.


@pytest.mark.usefixtures("unlearned")
def test_many_rare_levels_become_one():
    rare = TRIAL.index < 90
    with pytest.warns(hte.FitWarning, match="pooled into one"):
        result = fit(
            changed(site=TRIAL.site.mask(rare, [f"v{k % 30}" for k in TRIAL.index])), **OPTIONS
        )
    assert result.ate == pytest.approx(fit(changed(site=TRIAL.site.mask(rare, "v")), **OPTIONS).ate)


def test_a_covariate_that_gives_the_treatment_away():
    with pytest.raises(hte.EstimationError, match=r"'site'.*do not overlap"):
        fit(changed(site=TRIAL.site.mask((TRIAL.z == 1) & (TRIAL.x > 0), "west")), **OPTIONS)
