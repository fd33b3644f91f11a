"""A model as a tree of JSON values and a list of arrays.

A JSON object in the tree always has a "type". The tags below, with the field names of their
classes, are the file format: renaming either needs a new format version and a migration here.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from predreg._core.affine import Affine
from predreg._core.errors import InputTypeError
from predreg._core.factor import Span
from predreg._core.workers import Workers
from predreg._design.arrays import ArrayDesign
from predreg._design.companions import KnownScale, Strata
from predreg._design.expressions import Expressions
from predreg._design.formula import FormulaDesign
from predreg._design.terms import Factor, Part, Terms
from predreg._estimators.base import ApproximationCheck, FitList
from predreg._estimators.containers import Converted, ConvertedFit
from predreg._estimators.glm import PenalizedGLM
from predreg._estimators.least_squares import LeastSquares, RidgeProjection
from predreg._estimators.linear import LinearFit, LinearFits
from predreg._estimators.losses import FamilyLoss, HuberLoss, SquaredLoss
from predreg._estimators.penalty import Penalty
from predreg._estimators.sample import Rows, Sample
from predreg._estimators.scikit import ScikitEstimator, ScikitFit
from predreg._estimators.spread import FamilySpread, FlooredFit, KnownSpread, LearnedSpread
from predreg._methods.calibration import Calibration
from predreg._methods.full_conformal import ClosedForm, OnGrid
from predreg._online.history import History
from predreg._online.rule import Rule
from predreg._results import ConformalResults, JackknifeResults, Record, Results
from predreg._storage import foreign
from predreg._stream import OnlinePredictiveRegression, State

_CLASSES: dict[str, type] = {
    "affine": Affine,
    "approximation_check": ApproximationCheck,
    "array_design": ArrayDesign,
    "calibration": Calibration,
    "closed_form": ClosedForm,
    "conformal_results": ConformalResults,
    "expressions": Expressions,
    "factor": Factor,
    "family_loss": FamilyLoss,
    "family_spread": FamilySpread,
    "fit_list": FitList,
    "floored_fit": FlooredFit,
    "formula_design": FormulaDesign,
    "history": History,
    "huber_loss": HuberLoss,
    "jackknife_results": JackknifeResults,
    "known_scale": KnownScale,
    "known_spread": KnownSpread,
    "learned_spread": LearnedSpread,
    "least_squares": LeastSquares,
    "linear_fit": LinearFit,
    "linear_fits": LinearFits,
    "on_grid": OnGrid,
    "part": Part,
    "penalized_glm": PenalizedGLM,
    "penalty": Penalty,
    "record": Record,
    "results": Results,
    "ridge_projection": RidgeProjection,
    "rows": Rows,
    "rule": Rule,
    "sample": Sample,
    "span": Span,
    "squared_loss": SquaredLoss,
    "state": State,
    "strata": Strata,
    "stream": OnlinePredictiveRegression,
    "terms": Terms,
    "workers": Workers,
}
_TAGS = {cls: tag for tag, cls in _CLASSES.items()}


def _attributes(cls: type) -> list[str]:
    if cls is OnlinePredictiveRegression:
        return ["_rule", "_missing", "_progress", "_state"]
    return [field.name for field in dataclasses.fields(cls)]


def encode(model: Any) -> tuple[Any, list[Any]]:
    arrays: list[Any] = []
    places: dict[int, int] = {}

    def node(value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "fiubU":
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "value": repr(value)}
        if value is None or type(value) in (str, int, float, bool):
            return value
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            if places.setdefault(id(value), len(arrays)) == len(arrays):
                arrays.append(value)
            return {"type": "array", "number": places[id(value)]}
        if type(value) is list:
            return [node(each) for each in value]
        if type(value) is tuple:
            return {"type": "tuple", "items": node(list(value))}
        if type(value) is dict:
            return {"type": "dict", "items": [node(list(pair)) for pair in value.items()]}
        if isinstance(value, History):
            value = value.trimmed()
        if type(value) in _TAGS:
            parts = {name.lstrip("_"): getattr(value, name) for name in _attributes(type(value))}
            tag = _TAGS[type(value)]
        elif (described := foreign.describe(value)) is not None:
            tag, parts = described
        else:
            raise _refusal(value)
        return {"type": tag, **{name: node(part) for name, part in parts.items()}}

    return node(model), arrays


def _refusal(value: Any) -> InputTypeError:
    if isinstance(value, ScikitFit | ScikitEstimator | Converted | ConvertedFit):
        what, instead = "a scikit-learn estimator", "Use LeastSquares or PenalizedGLM"
    elif callable(value):
        what = f"the function {getattr(value, '__name__', value)!r}"
        instead = "Put its result in a column of the data and use that in the formula"
    else:
        what, instead = f"{value!r:.80}", "Use plain numbers, text and built-in families"
    return InputTypeError(
        f"This model cannot be saved, because it holds {what} and a stored model has only JSON "
        f"and arrays. {instead}; or, for short-term use, pickle it, as with joblib.dump."
    )


def decode(tree: Any, arrays: list[Any]) -> Any:
    def value(node: Any) -> Any:
        if isinstance(node, list):
            return [value(each) for each in node]
        if not isinstance(node, dict):
            return node
        tag, parts = node["type"], {name: value(part) for name, part in node.items()}
        del parts["type"]
        if tag == "array":
            return arrays[parts["number"]]
        if tag == "float":
            return float(parts["value"])
        if tag in ("tuple", "dict"):
            return (tuple if tag == "tuple" else dict)(parts["items"])
        if tag not in _CLASSES:
            return foreign.rebuild(tag, parts)
        built: Any = object.__new__(_CLASSES[tag])
        if tag == "on_grid":
            parts.setdefault("seed", 0)
        if tag == "array_design":
            parts.setdefault("passed", [])
        vars(built).update({name: parts[name.lstrip("_")] for name in _attributes(type(built))})
        return built

    model = value(tree)
    if not isinstance(model, Results | OnlinePredictiveRegression):
        raise TypeError(type(model).__name__)
    return model
