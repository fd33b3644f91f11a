"""The records of designs and per-row options, which say how new rows are read."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from predreg._adapters.trained.design import PredictionsDesign
from predreg._adapters.trained.detached import CONTAINERS, AbsentModel, PlainRows, detached
from predreg._adapters.trained.predictors import ReadyColumn
from predreg._core.affine import Affine
from predreg._design.arrays import ArrayDesign
from predreg._design.conditional.formula import FormulaReader
from predreg._design.conditional.matrix import MatrixReader
from predreg._design.from_formula import FormulaDesign
from predreg._design.per_row import PER_ROW_OPTIONS, PerRowOption, PerRowOptions
from predreg._design.predicted import PredictionReader
from predreg._design.readers import NumberReader, Strata
from predreg._design.shift import LearnedRatio
from predreg._design.subjects import SubjectDesign, Subjects
from predreg._design.variance import PearsonWeights
from predreg._formula import syntax, transforms
from predreg._formula.expressions import Expressions
from predreg._formula.terms import Factor, Part, Terms
from predreg._formula.transform_state import state_from_plain, state_to_plain
from predreg._storage.schema.estimators import LINE
from predreg._storage.specs import (
    FLAG,
    LABELS,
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
    Spec,
    Translated,
    Value,
    one_of,
)


def _has_columns(expressions: Expressions, codes: list[str]) -> bool:
    """Return whether every column alias in these pieces of code stands for a known column."""
    return all(alias in expressions.names for code in codes for alias in syntax.aliases_in(code))


def _sizes_of(terms: Terms) -> dict[str, int]:
    """Return the number p of columns, and the number G of levels of any absorbed factor."""
    absorbed = {} if (factor := terms.absorbed_factor) is None else {"G": len(factor.levels or ())}
    return {"p": terms.slices[-1].stop if terms.blocks else 0, **absorbed}


def _codings_fit(terms: Terms, sizes: Any) -> bool:
    """Return whether the blocks of the terms agree with their factors.

    No block may be empty, each part's factor must exist, and a coding must have a row for each
    level. A coded factor that lists no levels counts as having two.
    """
    return all(terms.blocks) and all(
        part.factor < len(terms.factors)
        and (
            part.coding is None
            or len(part.coding) == len(terms.factors[part.factor].levels or "01")
        )
        for block in terms.blocks
        for part in block
    )


TRANSFORM = Maybe(Value(str, lambda name: bool(transforms.inverse(name, ""))))
EXPRESSIONS = Record(
    "expressions",
    Expressions,
    {
        "names": Value(dict),
        "kinds": TEXTS,
        "captured": Value(dict),
        "transforms": Key(Translated(Value(list), state_to_plain, state_from_plain), "state"),
    },
    check=lambda expressions, sizes: expressions.names.keys() == expressions.kinds.keys(),
)
PART = Record(
    "part",
    Part,
    {"factor": WHOLE, "labels": ListOf(TEXT, "c"), "coding": Maybe(Numbers("levels", "c"))},
    own_sizes="levels c",
)
TERMS = Record(
    "terms",
    Terms,
    {
        "factors": ListOf(Record("factor", Factor, {"code": TEXT, "levels": Maybe(LABELS)})),
        "blocks": ListOf(ListOf(PART)),
        "absorbed": Key(WHOLE, default=None),
    },
    sizes=_sizes_of,
    check=_codings_fit,
)
FORMULA_DESIGN = Record(
    "formula_design",
    FormulaDesign,
    {
        "description": Value(str, lambda formula: bool(syntax.split_formula(formula))),
        "intercept": FLAG,
        "response_code": TEXT,
        "offsets": ListOf(TEXT),
        "terms": TERMS,
        "expressions": EXPRESSIONS,
        "transform": TRANSFORM,
        "trials_code": Key(TEXT, default=None),
        "passes_missing": Key(FLAG, default=False),
    },
    check=lambda design, sizes: _has_columns(
        design.expressions, [design.response_code, *design.offsets, *design.terms.codes]
    ),
)
SUBJECTS = Record(
    "subjects",
    Subjects,
    {
        "column": Value(Hashable),
        "levels": LABELS,
        "terms": FORMULA_DESIGN,
        "to_Z": Record(
            "affine",
            Affine,
            {"origin": Numbers("p"), "matrix": Numbers("p", "q"), "shift": Numbers("q")},
        ),
    },
    own_sizes="p",
    sizes=lambda subjects: {"subjects": len(subjects.levels)},
)
SUBJECT_DESIGN = replace(
    FORMULA_DESIGN,
    tag="subject_design",
    cls=SubjectDesign,
    keys={**FORMULA_DESIGN.keys, "subjects": SUBJECTS},
)
ARRAY_DESIGN = Record(
    "array_design",
    ArrayDesign,
    {
        "width": WHOLE,
        "names": Maybe(LABELS),
        "container": Key(one_of("dense", "frame", "sparse"), default="dense"),
        "passed": Key(Value(tuple), default=()),
        "intercept": FLAG,
        "has_offset": FLAG,
        "transform": TRANSFORM,
        "passes_missing": Key(FLAG, default=False),
        "numbers_rows": Key(FLAG, default=False),
        "ones": Key(WHOLE, default=None),
    },
    sizes=lambda design: {"p": design.width - design.has_offset},
    check=lambda design, sizes: design.names is None or len(design.names) == design.width,
)
ABSENT_MODEL = Record(
    "absent_model",
    AbsentModel,
    {
        "title": TEXT,
        "rows": Record(
            "plain_rows",
            PlainRows,
            {"container": one_of(*CONTAINERS), "parts": Value(list)},
            # The rows must be whole. Polars need not be installed just to check that.
            check=lambda rows, sizes: (
                rows.container in ("polars", "pyarrow") or rows.rebuilt() is not None
            ),
        ),
        "predictions": Maybe(Numbers("probed")),
        "spread": NUMBER,
        "seen": Value(dict, lambda seen: all(isinstance(each, list) for each in seen.values())),
        "random_effects": Key(FLAG, default=False),
    },
    own_sizes="probed",
)
PREDICTOR = Translated(
    OneOf(Record("ready_column", ReadyColumn, {"name": TEXT}), ABSENT_MODEL),
    detached,
    lambda stored: stored,
)
PREDICTIONS_DESIGN = Record(
    "predictions_design",
    PredictionsDesign,
    {
        "predictors": ListOf(PREDICTOR, "p"),
        "response": TEXT,
        "left": Key(replace(FORMULA_DESIGN, own_sizes="p"), default=None),
    },
    sizes=lambda design: {"predictions": len(design.predictors)},
)
DESIGN = OneOf(FORMULA_DESIGN, SUBJECT_DESIGN, ARRAY_DESIGN, PREDICTIONS_DESIGN)

_NUMBER_KEYS: dict[str, Spec] = {
    "description": TEXT,
    "code": Maybe(TEXT),
    "expressions": Maybe(EXPRESSIONS),
}
NUMBER_READER = Record("known_scale", NumberReader, _NUMBER_KEYS)
PEARSON_WEIGHTS = Record(
    "known_scale", PearsonWeights, {**_NUMBER_KEYS, "is_product": Key(FLAG, default=False)}
)
STRATA = Record(
    "strata",
    Strata,
    {"column": Maybe(Value(str | list)), "levels": LABELS},
    sizes=lambda strata: {"S": len(strata.levels)},
)
LEARNED_RATIO = Record(
    "learned_ratio",
    LearnedRatio,
    {
        "description": TEXT,
        "log_odds": LINE,
        "features": Maybe(FORMULA_DESIGN),
        "uses_offset": Key(FLAG, default=False),
    },
    own_sizes="p",
)
FEATURE_READER = OneOf(
    Record(
        "feature_formula",
        FormulaReader,
        {"description": TEXT, "terms": TERMS, "expressions": EXPRESSIONS, "uses_prediction": FLAG},
        own_sizes="p G",
        sizes=lambda reader: {"features": reader.width},
        check=lambda reader, sizes: _has_columns(reader.expressions, reader.terms.codes),
    ),
    Record(
        "feature_matrix",
        MatrixReader,
        {
            "description": TEXT,
            "width": WHOLE,
            "names": Maybe(LABELS),
            "is_formula": Key(FLAG, default=False),
        },
        sizes=lambda reader: {"features": reader.width},
    ),
)


class _FlatOptions:
    """`PerRowOptions` in the form that a `Record` stores, with an attribute for each option."""

    @classmethod
    def of(cls, options: PerRowOptions) -> "_FlatOptions":
        flat = cls()
        vars(flat).update({name: options.readers.get(name) for name in PER_ROW_OPTIONS})
        vars(flat)["cluster_columns"] = options.cluster_columns
        return flat

    def options(self) -> PerRowOptions:
        readers = {name: vars(self)[name] for name in PER_ROW_OPTIONS if vars(self)[name]}
        return PerRowOptions(readers, vars(self)["cluster_columns"])


def _key_for(option: PerRowOption) -> Key:
    """Return the key that stores the reader of an option, and is left out if it has none."""
    special: dict[str, Spec] = {
        "scale": OneOf(NUMBER_READER, Record("predicted_scale", PredictionReader, _NUMBER_KEYS)),
        "weights": PEARSON_WEIGHTS,
        "conditional": FEATURE_READER,
        "shift": OneOf(NUMBER_READER, LEARNED_RATIO),
    }
    usual = STRATA if option.holds_labels else NUMBER_READER
    return Key(special.get(option.name, usual), option.name, default=None)


_OPTION_KEYS = {
    **{option.stored_as or name: _key_for(option) for name, option in PER_ROW_OPTIONS.items()},
    "group_columns": Key(ListOf(TEXT), "cluster_columns", default=None),
}
OPTION_READERS = Translated(
    Record("companions", _FlatOptions, _OPTION_KEYS), _FlatOptions.of, _FlatOptions.options
)
