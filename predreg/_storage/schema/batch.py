"""The records of a fitted batch method."""

import numpy as np
import pandas as pd

from predreg._core.types import Index
from predreg._core.workers import Workers
from predreg._design.column_bins import BINS, ColumnBins
from predreg._design.rare_levels import RareLevels
from predreg._estimators.base import ApproximationCheck
from predreg._estimators.sample import Rows, Sample
from predreg._methods.band import Band
from predreg._methods.calibration import AROUND_FIT, CROSS, MINMAX, PLUS, Calibration
from predreg._methods.calibration_weights import ClusterWeights, EqualWeights, RatioWeights
from predreg._methods.catalogue import CATALOGUE, Condition
from predreg._methods.conditional.engine import ConditionalCalibration, Term
from predreg._methods.full_conformal import ClosedForm, OnGrid
from predreg._methods.held_out_predictions import FitWithHeldOut
from predreg._methods.scores import Residuals
from predreg._state.batch import Fitted
from predreg._storage.schema.designs import DESIGN, OPTION_READERS
from predreg._storage.schema.estimators import FIT, FITS, GLM, LOSS, PROJECTION, SCALE
from predreg._storage.specs import (
    FLAG,
    NUMBER,
    TEXT,
    TEXTS,
    WHOLE,
    Key,
    ListOf,
    Maybe,
    Numbers,
    OneOf,
    Record,
    Translated,
    Value,
    by_name,
    one_of,
)


def numbers_exist(calibration: Calibration, sizes: dict[str, int]) -> bool:
    """Return whether each row's fold has a fit, and each row's stratum has a name."""
    fold = calibration.fold
    stratum = calibration.stratum
    has_fits = calibration.centre.fits is not None or not calibration.method.uses_held_out_fits
    if stratum is None:
        has_strata = "S" not in sizes
    else:
        has_strata = stratum.min() >= 0 and stratum.max() + 1 == sizes["S"]
    return has_fits and has_strata and fold.min() >= -1 and fold.max() < sizes.get("K", 1)


def _uses_every_fit(calibration: Calibration, sizes: dict[str, int]) -> bool:
    return numbers_exist(calibration, sizes) and calibration.fold.max() + 1 == sizes.get("K", 1)


def _features_fit(calibration: ConditionalCalibration, sizes: dict[str, int]) -> bool:
    """Return whether each scored row has finite features, and each term's columns exist."""
    return (
        _uses_every_fit(calibration, sizes)
        and 0 < calibration.is_scored.sum() == sizes["scored"]
        and bool(np.isfinite(calibration.features).all())
        and all(_are_below(term.columns, sizes["features"]) for term in calibration.terms)
    )


def _bins_fit(sample: ColumnBins, sizes: dict[str, int]) -> bool:
    return _are_below(sample.rows, sizes["n"]) and all(
        len(bins) == sizes["r"] and _are_below(bins, BINS + 1) for bins in sample.bins
    )


def _are_below(positions: Index, limit: int) -> bool:
    return bool(((positions >= 0) & (positions < limit)).all())


def _as_letters(bins: Index) -> str:
    """Write each bin as a letter, which takes an eighth of the room of an integer."""
    return (bins + ord("a")).astype(np.uint8).tobytes().decode("ascii")


def _from_letters(letters: str) -> Index:
    return np.frombuffer(letters.encode("ascii"), dtype=np.uint8).astype(np.intp) - ord("a")


def _as_plain_text(facts: dict[str, str]) -> dict[str, str]:
    return {label: str(text) for label, text in facts.items()}


CURVE = Record("curve", FitWithHeldOut, {"fit": FIT, "fits": Maybe(FITS)})
SCORES = OneOf(
    Record("residuals", Residuals, {"spread": Key(SCALE, "scale"), "values": Numbers("n")}),
    Record(
        "band",
        Band,
        {
            "first": CURVE,
            "second": CURVE,
            "over_lower": Numbers("n"),
            "over_upper": Numbers("n"),
            "link": Key(TEXT, default="identity"),
        },
        own_sizes="p",
    ),
)
CALIBRATION_WEIGHTS = OneOf(
    Record("equal_masses", EqualWeights),
    Record("ratio_masses", RatioWeights, {"ratio": Numbers("n"), "unit": NUMBER}),
    Record("group_masses", ClusterWeights, {"share": Numbers("n")}),
)
CHECK = Record(
    "approximation_check",
    ApproximationCheck,
    {"rows": WHOLE, "largest_error": NUMBER, "typical_residual": NUMBER},
)
CALIBRATION = Record(
    "calibration",
    Calibration,
    {
        "method": by_name({"around": AROUND_FIT, "plus": PLUS, "minmax": MINMAX, "cross": CROSS}),
        "centre": CURVE,
        "scores": SCORES,
        "masses": Key(CALIBRATION_WEIGHTS, "calibration_weights", default=EqualWeights()),
        "fold": Numbers("n", kind="i"),
        "stratum": Maybe(Numbers("n", kind="i")),
        "held_out_resid": Maybe(Numbers("n")),
        "check": Maybe(CHECK),
    },
    check=_uses_every_fit,
)
TERM = Record("term", Term, {"name": TEXT, "columns": Numbers("c", kind="i")}, own_sizes="c")
CONDITIONAL_CALIBRATION = Record(
    "conditional_calibration",
    ConditionalCalibration,
    {**CALIBRATION.keys, "features": Numbers("scored", "features"), "terms": ListOf(TERM)},
    check=_features_fit,
)
COLUMN_BINS = Record(
    "column_bins",
    ColumnBins,
    {
        "rows": Numbers("r", kind="i"),
        "names": ListOf(Value(str | int), "k"),
        "has_names": FLAG,
        "is_factor": Numbers("k", kind="b"),
        "distinct": Numbers("k", kind="i"),
        "bins": ListOf(Translated(TEXT, _as_letters, _from_letters), "k"),
    },
    own_sizes="r k",
    check=_bins_fit,
)
SCORED = Key(Numbers("n", kind="b"), default=None)
ROWS = Record("rows", Rows, {"X": Numbers("n", "p"), "offset": Maybe(Numbers("n"))})
ON_GRID = Record(
    "on_grid",
    OnGrid,
    {
        "estimator": OneOf(GLM),
        "sample": Record("sample", Sample, {"rows": ROWS, "y": Numbers("n"), "intercept": FLAG}),
        "fit": FIT,
        "grid": Numbers("points"),
        "relative": FLAG,
        "workers": Record("workers", Workers, {"n_jobs": Maybe(WHOLE), "progress": Maybe(FLAG)}),
        "seed": Key(WHOLE, default=0),
        "scored": SCORED,
    },
    check=lambda on_grid, sizes: sizes["points"] >= 2,
)
CLOSED_FORM = Record(
    "closed_form", ClosedForm, {"fit": FIT, "projection": PROJECTION, "scored": SCORED}
)
RARE_LEVELS = Record(
    "rare_levels",
    RareLevels,
    {
        "levels": Numbers("unscored", "factors", kind="i"),
        "weight": Numbers("unscored"),
        "stratum": Maybe(Numbers("unscored", kind="i")),
        "has_one_fit": FLAG,
    },
)
BATCH = Record(
    "batch",
    Fitted,
    {
        "method": one_of(*CATALOGUE),
        "conventions": one_of("paper", "r"),
        "loss": LOSS,
        "facts": Translated(TEXTS, _as_plain_text, dict),
        "index": Maybe(Value(pd.Index)),
        "y": Numbers("n"),
        "fitted": Numbers("n"),
        "seed": Maybe(WHOLE),
        "design": DESIGN,
        "companions": Key(OPTION_READERS, "per_row_options"),
        "engine": OneOf(CALIBRATION, CONDITIONAL_CALIBRATION, CLOSED_FORM, ON_GRID),
        "term_size": Key(NUMBER, default=0.0),
        "limits": Key(Value(tuple, lambda ends: ends[0] < ends[1]), default=(-np.inf, np.inf)),
        "unseen": Key(one_of("raise", "nan"), default="raise"),
        "conditions": Key(ListOf(by_name({each.value: each for each in Condition})), default=[]),
        "witnesses": Key(
            Numbers("sampled rows", "sampled columns"), "reference_sample", default=None
        ),
        "column_bins": Key(
            Translated(COLUMN_BINS, lambda sample: sample.binned(), lambda bins: bins),
            "column_sample",
            default=None,
        ),
        "rare_levels": Key(RARE_LEVELS, default=None),
    },
    sizes=lambda fitted: {} if fitted.index is None else {"n": len(fitted.index)},
)
