"""The subjects of a mixed model, and the columns Z of their random effects."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.affine import Affine
from predreg._core.errors import InputError
from predreg._core.messages import compose, keyword
from predreg._core.types import Array, Index, Mask
from predreg._design.encoded import Encoded
from predreg._design.from_formula import FormulaDesign
from predreg._tables import categories, columns, frames
from predreg._tables.categories import Unseen


@dataclass(frozen=True)
class Subjects:
    """Reads the subject and Z for each row of a table.

    Attributes
    ----------
    column, levels : the column that names the subjects, and the subjects of training
    terms : the design of the random effects' terms
    to_Z : the map from its columns to those of the model, which may code them otherwise
    """

    column: Hashable
    levels: list[Any]
    terms: FormulaDesign
    to_Z: Affine

    @property
    def input_columns(self) -> list[Hashable]:
        return [self.column, *self.terms.input_columns]

    def read(self, frame: pd.DataFrame, unseen: Unseen | None) -> tuple[Mask, Index, Array]:
        """Return a mask of the rows that can be read, and their subjects and Z."""
        labels = frames.column(frame, self.column, "new")
        encoded = self.terms.encode(frame, unseen=unseen).only(labels.notna().to_numpy())
        if unseen is None:
            refuse_new_subjects(labels[encoded.complete], self.levels)
        else:
            encoded = encoded.only(~unseen.among(labels, self.levels, f"Column {self.column!r}"))
        known = labels[encoded.complete]
        subject = categories.level_codes(known, self.levels, "", known.index)
        return encoded.complete, subject, self.to_Z(encoded.rows.X)

    def attach(self, encoded: Encoded, unseen: Unseen | None) -> Encoded:
        """Return the rows with their subjects, which then count as one more factor."""
        assert encoded.source.frame is not None
        is_read, subject, Z = self.read(encoded.source.frame, unseen)
        encoded = encoded.only(is_read)
        is_kept = encoded.complete[is_read]
        others = [] if encoded.rows.level_codes is None else [encoded.rows.level_codes]
        codes = np.column_stack([*others, subject[is_kept]])
        return encoded.along_with(subject=subject[is_kept], Z=Z[is_kept], level_codes=codes)


def refuse_new_subjects(labels: pd.Series, levels: list[Any]) -> None:
    if not (is_new := Unseen().among(labels, levels, "")).any():
        return
    label = labels[is_new].tolist()[0]
    near = frames.near_miss(label, levels)
    raise InputError(
        compose(
            "Column {name!r} has the subject {label!r} in {row}, which was not seen in training."
            "{near} For intervals for new subjects, use {groups} with {exchangeable}. To give such "
            "rows NaN, use {unseen}.",
            name=labels.name,
            label=label,
            row=columns.row_at(labels.index, is_new.argmax()),
            near="" if near is None else f" It differs from {near!r} only in case, spaces or type.",
            groups=keyword("groups", labels.name),
            exchangeable=keyword("exchangeable", "groups"),
            unseen=keyword("unseen", "nan"),
        )
    )


@dataclass(frozen=True)
class SubjectDesign(FormulaDesign):
    """The design of the fixed effects, for rows that also bring a known subject."""

    subjects: Subjects

    @property
    def input_columns(self) -> list[Hashable]:
        return list(dict.fromkeys([*super().input_columns, *self.subjects.input_columns]))

    def encode(self, new: Any, *, unseen: Unseen | None = None) -> Encoded:
        return self.subjects.attach(super().encode(new, unseen=unseen), unseen)
