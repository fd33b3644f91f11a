"""The records of a batch method that was saved without its data.

Here n counts only the rows that the engine still has. Those of a calibration are sorted by stratum
and fold, so the numbers of strata and folds take almost no room as runs.
"""

from dataclasses import replace

from predreg._state.without_data import Figures, FittedWithoutData
from predreg._storage.schema.batch import (
    BATCH,
    CALIBRATION,
    CLOSED_FORM,
    CONDITIONAL_CALIBRATION,
    ON_GRID,
    numbers_exist,
)
from predreg._storage.specs import NUMBER, WHOLE, Key, Maybe, OneOf, Record, Runs, Spec, Value

# These keys are None, and so are never written.
_GONE = Key(Value(type(None)), default=None)


def _with_runs(record: Record) -> Record:
    keys: dict[str, Spec | Key] = {"fold": Runs("n"), "stratum": Maybe(Runs("n"))}
    keys["held_out_resid"] = _GONE
    return replace(record, tag=f"sorted_{record.tag}", keys={**record.keys, **keys})


def _tuple_of(*types: type) -> Value:
    return Value(tuple, lambda items: tuple(map(type, items)) == types)


FIGURES = Record(
    "figures",
    Figures,
    {
        "nobs": WHOLE,
        "fold_count": WHOLE,
        "scored_count": WHOLE,
        "noise": NUMBER,
        "typical_response": NUMBER,
        "response_range": _tuple_of(float, float),
        "held_out_error": Maybe(_tuple_of(float, float, int)),
    },
    sizes=lambda figures: {"K": figures.fold_count},
)
BATCH_WITHOUT_DATA = Record(
    "batch_without_data",
    FittedWithoutData,
    {
        **{name: spec for name, spec in BATCH.keys.items() if name not in ("y", "fitted")},
        "index": _GONE,
        "engine": OneOf(
            # The last held-out fit may be that of a row without a score, which is gone.
            replace(_with_runs(CALIBRATION), check=numbers_exist),
            _with_runs(CONDITIONAL_CALIBRATION),
            CLOSED_FORM,
            ON_GRID,
        ),
        "figures": FIGURES,
    },
)
