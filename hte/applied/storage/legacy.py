"""Reading results that were saved in older formats.

Formats 1 and 2 pickled instances of private classes that have since changed. pickle looks up each
such class by its old path, makes a blank instance and fills it with the old fields.
``hte.old_pickles`` supplies a placeholder class at each old path. :func:`upgrade` reads the
placeholders' fields, builds a dict in format 3, and then converts that dict one format at a time.
"""

from typing import Any

import numpy as np

from hte.stored import Record

from ..data.limits import read_limits
from ..fitting.bootstrap import Bootstrap
from ..fitting.result import Result
from ..gains.result import Gains

__all__: list[str] = []

EXACT = "distribution", "moments"  # the references that have no rows


def upgrade(kind: type, state: Record, found: int) -> Record:
    """Convert the ``state`` of a ``kind`` of result from format ``found`` to the current format."""
    if found < 3:
        state = _to_format_3(kind, state)
    if found < 4 and kind in (Result, Gains):
        state = _to_format_4(kind, state)
    if found < 5 and kind is Gains:  # y0 is predicted on first use, by the default learner.
        state = state | {"group_count": len(state["groups"]["cuts"]) + 1, "prediction": None}
    if found < 7 and kind in (Result, Gains):
        state = state | {
            "data": state["data"] | {"positions": None},
            "nuisances": state["nuisances"] | {"across_blocks": False},
            "dealings": [state["prediction"]] if state.get("prediction") else [],
        }
    if found < 8 and kind in (Result, Gains):
        state = state | {"data": _one_kind_of_data(state["data"])}
    if found < 9 and kind in (Result, Gains):
        state = state | {"data": state["data"] | {"frame": None}}
    if found < 10 and kind in (Result, Gains):  # The seed was once absent, or None.
        nuisances = state["nuisances"]
        state = state | {"nuisances": nuisances | {"seed": nuisances.get("seed") or 0}}
    if found < 10 and kind is Result:  # Every fit had an assumption, by default the norm bound.
        ate, att, atu = state["effects"]
        options = state["options"] | {"picks_curve": True}
        fit = state | {"effects": (ate, atu), "by_kernel": options["method"] == "kernel"}
        state = state | {"options": options, "att": att, "fit": fit}
    if found < 10 and kind is Bootstrap:
        rivals = state["rivals"]
        state = state | {
            "point": _both_ends(state["point"]),
            "draws": _both_ends(state["draws"]),
            "open_ends": np.zeros(2),
            "envelope": None if rivals is None else np.sort(rivals, axis=0)[[0, -1]],
        }
    if found < 11 and kind is Gains:  # The frame's index was not kept, so positions stand for it.
        positions = state["data"]["positions"]
        values = np.sort([] if positions is None else positions)
        index = {"name": "position", "values": values, "text": None, "category": None}
        state = state | {"index": [index], "forms": {}}
    return state


def _both_ends(statistics: np.ndarray) -> np.ndarray:
    """From a bootstrap's statistics (..., 5 + grid) to their least and greatest (..., 2, 4 + grid).

    The fourth and the fifth were the two ends of the ATE's range, and the others had one value.
    """
    return np.stack([np.delete(statistics, k, axis=-1) for k in (4, 3)], axis=-2)


def _one_kind_of_data(old: Record) -> Record:
    """Convert a record of the data to format 8, in which every design has the same fields.

    Before format 8, a study (which has a reference for p(y0)) and a trial (which has none) had
    different fields. Each column was also stored in several parts, which are joined here.
    """
    columns = [column | {"values": np.concatenate(column["parts"])} for column in old["columns"]]
    new = old | {"columns": columns, "reference": "", "points": None}
    if "offered" in old:
        return new | {"first_arm": old["offered"]}
    kind = old["reference"]["kind"]
    y = _outcomes(old)
    return new | {
        "y": y,
        "treated": np.arange(len(y)) < len(old["y1"]),
        "first_arm": np.arange(len(y)) < len(old["y1"]) + len(old["y0"]),
        "reference": kind,
        "points": old["reference"] if kind in EXACT else None,
    }


def _to_format_4(kind: type, record: Record) -> Record:
    """Add the record of the nuisance models, which format 4 was the first to store.

    Earlier results had no learned models and no known propensity score.
    """
    data = record["data"]
    is_trial = "offered" in data
    for_everyone = kind is Gains and record["population"] == "everyone"
    nuisances = {
        "both_arms": is_trial or (for_everyone and data["reference"]["kind"] == "arm"),
        "log_odds": None,
        "predictions": None,
        "propensity_model": "",
        "outcome_model": "",
    }
    data = data | {"sampling": data["sampling"] | {"propensity": None}}
    record = record | {"data": data, "nuisances": nuisances}
    if kind is Gains:
        has_covariates = record["outcome_model"]["y0_ticks"].shape[1] > 1
        record["outcome_model"] = record["outcome_model"] | {"learner": "ridge" * has_covariates}
    return record


def _to_format_3(kind: type, state: Record) -> Record:
    if kind is Result:
        return _result(state)
    if kind is Gains:
        return _gains(state)
    # The other kinds of result held only plain values. These defaults are for the fields that
    # format 1 lacked.
    missing: Record = {"discrete": False, "within_limits": True, "rivals": None}
    record = missing | {field.lstrip("_"): value for field, value in state.items()}
    if kind is Bootstrap and record.get("atts") is None:
        record["atts"] = record["draws"][:, 1]  # the ATT, from the complete draws only
    return record


def _result(state: Record) -> Record:
    estimate = vars(state["_estimate"])
    curve = estimate["mean_y1"]
    solution = estimate["solution"]
    return {
        "data": _data(state["_study"]),
        "options": vars(state["_options"]),
        "effects": (estimate["ate"], estimate["att"], estimate["atu"]),
        "ate_range": state["_range"],
        "curve": (curve.box.low, curve.box.high, curve.knots, curve.coefficients),
        "degree": estimate["degree"],
        "solution": None if solution is None else vars(solution),
        "diagnostics": vars(state["_diagnostics"]),
        "notes": state["notes"],
    }


def _gains(state: Record) -> Record:
    groups = vars(state["_groups"])
    model = vars(state["_model"])
    return {
        "data": _data(state["_source"]),
        "mechanism_degrees": state["_degrees"],
        "groups": {"cuts": groups["cuts"], "estimated": groups["moving"]},
        "outcome_model": {
            "knots": model["knots"],
            "edges": model["edges"],
            "y1_ticks": model["above1"],
            "y0_ticks": model["above0"],
        },
        "population": state["population"],
        "notes": state["notes"],
    }


def _data(old: Any) -> Record:
    """Convert the data of a format 1 or 2 result, with or without a reference, to a dict.

    Format 1 stored no sampling design, so its rows are independent and have equal weights. It also
    stored no limits for the outcome, so the limits are inferred here.
    """
    record = dict(vars(old))
    record["columns"] = [vars(column) for column in record["columns"]]
    if "reference" in record:
        record["reference"] = vars(record["reference"])
    sampling = vars(record["sampling"]) if "sampling" in record else {}
    record["sampling"] = {
        "weights": sampling.get("weights"),
        "strata": sampling.get("blocks"),
        "clusters": sampling.get("clusters"),
    }
    limits = record.get("limits") or read_limits(_outcomes(record), None, record["outcome"])
    record["limits"] = vars(limits)
    return record


def _outcomes(study: Record) -> np.ndarray:
    outside = [] if study["reference"]["kind"] in EXACT else study["reference"]["values"]
    return np.concatenate([study["y1"], study["y0"], outside])
