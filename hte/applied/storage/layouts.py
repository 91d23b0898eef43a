"""The current format: how each kind of result is packed into a plain dict, and unpacked from it.

The keys are spelled out, so that renaming a field in the working code does not change the format.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from hte.basis import Box
from hte.curve import Curve
from hte.sieve import Solution
from hte.stored import Record

from ..data.checked import Column, Data, Points, Sampling
from ..data.limits import Limits
from ..fitting.assumptions import CurveFit
from ..fitting.bootstrap import Bootstrap
from ..fitting.diagnostics import Diagnostics
from ..fitting.options import Options
from ..fitting.result import Result
from ..fitting.sensitivity import Sensitivity
from ..gains.groups import Groups
from ..gains.outcome import OutcomeModel
from ..gains.predictions import Prediction
from ..gains.result import Gains
from ..weighting.propensity import Nuisances

__all__: list[str] = []


class Layout(NamedTuple):
    pack: Callable[[Any], Record]
    unpack: Callable[[Record], Any]


def _flat(kind: type, keys: str, **renamed: str) -> Layout:
    """The layout of a class whose fields are all plain values.

    ``keys`` lists, separated by spaces, the fields that are stored under their own names. Each
    keyword argument ``key="field"`` stores a field under a different key.
    """
    fields = {key: key for key in keys.split()} | renamed
    return Layout(
        pack=lambda thing: {key: getattr(thing, field) for key, field in fields.items()},
        unpack=lambda record: kind(**{field: record[key] for key, field in fields.items()}),
    )


COLUMN = _flat(Column, "name values levels shadow")
POINTS = _flat(Points, "values weights")
SAMPLING = _flat(Sampling, "weights strata clusters propensity")
NUISANCES = _flat(
    Nuisances,
    "both_arms log_odds predictions propensity_model outcome_model seed across_blocks",
)
LIMITS = _flat(Limits, "low high source discrete")
OPTIONS = _flat(Options, "degree bound slope covariate_degree mechanism_x mechanism_y0 picks_curve")
SOLUTION = _flat(Solution, "coefficients norm multiplier")
DIAGNOSTICS = _flat(Diagnostics, "odds mechanism shadow_r2 shadow_f")
GROUPS = _flat(Groups, "cuts estimated")
OUTCOME_MODEL = _flat(
    OutcomeModel, "knots edges", y1_ticks="y1_logits", y0_ticks="y0_logits", learner="learner_name"
)
PREDICTION = _flat(Prediction, "y0 ranks places", learner="learner_name")


def _pack_labels(labels: pd.Index) -> Record:
    """An index of one level, as arrays. Its type is inferred again, unless it is text."""
    is_category = isinstance(labels, pd.CategoricalIndex)
    return {
        "name": labels.name,
        "values": labels.to_numpy(),
        "text": labels.dtype.name if labels.dtype.name in ("object", "str", "string") else None,
        "category": (labels.categories.to_numpy(), labels.ordered) if is_category else None,
    }


def _unpack_labels(record: Record) -> pd.Index:
    dtype = pd.CategoricalDtype(*record["category"]) if record["category"] else record["text"]
    return pd.Index(record["values"], dtype, name=record["name"])


def _pack_data(data: Data) -> Record:
    return {
        "outcome": data.outcome,
        "y": data.y,
        "treated": data.treated,
        "first_arm": data.first_arm,
        "columns": [COLUMN.pack(column) for column in data.columns],
        "sampling": SAMPLING.pack(data.sampling),
        "limits": LIMITS.pack(data.limits),
        "reference": data.reference,
        "points": data.points and POINTS.pack(data.points),
        "positions": data.positions,
        "frame": data.frame,
    }


def _unpack_data(record: Record) -> Data:
    return Data(
        record["outcome"],
        record["y"],
        record["treated"],
        record["first_arm"],
        tuple(COLUMN.unpack(column) for column in record["columns"]),
        SAMPLING.unpack(record["sampling"]),
        LIMITS.unpack(record["limits"]),
        record["reference"],
        record["points"] and POINTS.unpack(record["points"]),
        record["positions"],
        record["frame"],
    )


def _pack_fit(fit: CurveFit) -> Record:
    curve = fit.y1_curve
    return {
        "effects": (fit.ate, fit.atu),
        "curve": (curve.box.low, curve.box.high, curve.knots, curve.coefficients),
        "degree": fit.degree,
        "solution": fit.solution and SOLUTION.pack(fit.solution),
        "by_kernel": fit.by_kernel,
    }


def _unpack_fit(record: Record) -> CurveFit:
    ate, atu = record["effects"]
    low, high, knots, coefficients = record["curve"]
    curve = Curve(Box(low, high), knots, coefficients)
    solution = record["solution"] and SOLUTION.unpack(record["solution"])
    return CurveFit(ate, atu, curve, record["degree"], solution, record["by_kernel"])


def _pack_result(result: Result) -> Record:
    return {
        "data": _pack_data(result._study),
        "nuisances": NUISANCES.pack(result._nuisances),
        "options": OPTIONS.pack(result._options),
        "att": result.att,
        "ate_range": result.ate_range(),
        "fit": result._fit and _pack_fit(result._fit),
        "diagnostics": DIAGNOSTICS.pack(result._diagnostics),
        "notes": result.notes,
    }


def _unpack_result(record: Record) -> Result:
    result = Result(
        _unpack_data(record["data"]),
        NUISANCES.unpack(record["nuisances"]),
        OPTIONS.unpack(record["options"]),
        record["att"],
        record["fit"] and _unpack_fit(record["fit"]),
        DIAGNOSTICS.unpack(record["diagnostics"]),
        record["notes"],
    )
    vars(result)["_range"] = record["ate_range"]  # Fill the cached property with the stored value.
    return result


def _pack_gains(gains: Gains) -> Record:
    index = gains._index
    return {
        "data": _pack_data(gains._data),
        "nuisances": NUISANCES.pack(gains._nuisances),
        "mechanism_degrees": gains._degrees,
        "groups": GROUPS.pack(gains._groups),
        "group_count": gains._group_count,
        "dealings": [PREDICTION.pack(each) for each in gains._repetitions],
        "outcome_model": OUTCOME_MODEL.pack(gains._model),
        "population": gains.population,
        "notes": gains.notes,
        "index": [_pack_labels(index.get_level_values(k)) for k in range(index.nlevels)],
        "forms": {name: _pack_labels(form) for name, form in gains._forms.items()},
    }


def _unpack_gains(record: Record) -> Gains:
    levels = [_unpack_labels(level) for level in record["index"]]
    gains = Gains(
        _unpack_data(record["data"]),
        NUISANCES.unpack(record["nuisances"]),
        record["mechanism_degrees"],
        GROUPS.unpack(record["groups"]),
        record["group_count"],
        OUTCOME_MODEL.unpack(record["outcome_model"]),
        record["population"],
        record["notes"],
        pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0],
        {name: _unpack_labels(form) for name, form in record["forms"].items()},
    )
    if record["dealings"]:  # Fill the cached property with the stored repetitions.
        vars(gains)["_repetitions"] = [PREDICTION.unpack(each) for each in record["dealings"]]
    return gains


LAYOUTS: dict[type, Layout] = {
    Result: Layout(_pack_result, _unpack_result),
    Gains: Layout(_pack_gains, _unpack_gains),
    Bootstrap: _flat(
        Bootstrap,
        "outcome assumption grid failures",
        point="_point",
        draws="_draws",
        atts="_atts",
        discrete="_discrete",
        open_ends="_open_ends",
        envelope="_envelope",
    ),
    Sensitivity: _flat(
        Sensitivity,
        "outcome slopes ates atus grid hte max_slope ate_range",
        within_limits="_within_limits",
        discrete="_discrete",
    ),
}
