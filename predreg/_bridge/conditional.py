"""`conditional` as a formula of R's, which R evaluates when Python asks. See R/conditional.R."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from predreg._api.conditional import engine_with
from predreg._bridge.wire import as_raw, from_r
from predreg._core.errors import InputError
from predreg._core.types import Array, Mask
from predreg._design.conditional import claims
from predreg._design.conditional.base import Features, Pending, check_width, most_columns
from predreg._design.conditional.formula import PendingFormula
from predreg._design.conditional.matrix import MatrixReader
from predreg._design.encoded import Encoded
from predreg._methods.conditional.engine import ConditionalCalibration
from predreg._methods.conditional.span import Span
from predreg._state.batch import Fitted


@dataclass(frozen=True)
class PendingInR(Pending):
    """R has dropped the rows that lack a value already. `in_r` is its function for the features."""

    description: str
    is_predicted: bool
    in_r: Callable[..., Any]

    @property
    def gaps(self) -> dict[str, Mask]:
        return {}

    @property
    def uses_prediction(self) -> bool:
        return self.is_predicted

    def learn(self, encoded: Encoded, is_fitting: Mask, is_scored: Mask) -> Features:
        prediction = np.empty(0) if encoded.prediction is None else encoded.prediction
        sent = (prediction, is_fitting.astype(float), is_scored.astype(float))
        rows = int(is_scored.sum())
        answer = from_r(self.in_r(*map(as_raw, sent), most_columns(rows)))
        if "error" in answer:
            raise InputError(answer["error"])
        terms = answer["terms"]
        widths = zip(terms, answer["widths"], strict=True)
        check_width({":".join(term): int(width) for term, width in widths}, rows)
        matrix = answer["matrix"]
        return Features(
            reader=MatrixReader(self.description, matrix.shape[1], None, is_formula=True),
            matrix=matrix,
            terms=claims.with_columns(answer["owners"]),
            covered=claims.described(terms, set(answer["groupings"])),
            has_learned_terms=answer["has_learned_terms"],
        )


def with_python_terms(fitted: Fitted, code: str, encoded: Encoded) -> Fitted:
    """Return a fit from R with a Python formula in place of R's, if both span the same features."""
    engine = fitted.engine
    assert isinstance(engine, ConditionalCalibration)
    pending = PendingFormula.parse(code, encoded.source, [])
    features = pending.learn(
        replace(encoded, prediction=fitted.fitted), engine.fold < 0, engine.is_scored
    )
    if not (_spans(features.matrix, engine.features) and _spans(engine.features, features.matrix)):
        raise InputError("Python would read conditional in another way. Use saveRDS().")
    options = fitted.per_row_options.with_reader("conditional", features.reader)
    return replace(
        fitted, engine=engine_with(engine, features, engine.is_scored), per_row_options=options
    )


def _spans(features: Array, others: Array) -> bool:
    return len(Span.of(np.hstack([features, others])).kept) == len(Span.of(features).kept)
