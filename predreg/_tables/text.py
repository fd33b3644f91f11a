"""Text that is not what it seems: numbers, dates, missing values, or one label spelt twice."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from predreg._core import messages
from predreg._core.errors import InputError, InputTypeError
from predreg._core.types import Mask
from predreg._tables.frames import folded

_DIGITS = r"[.,]?\d[\d\s.,'’_]*(?:[eE][-+]?\d+)?"
_SIGNS = r"""[-+−–(<>=~≈≤≥$€£¥₹'"\s]*"""
_NUMBER = re.compile(rf"""{_SIGNS}{_DIGITS}[-+%‰$€£¥)*"\s]*""")
_WITH_UNIT = re.compile(rf"(?:[A-Z]{{1,3}}[$\s]+)?{_SIGNS}{_DIGITS}[^\d]{{0,8}}[23]?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"\s*(?:(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?\.?[-\s]{_MONTH}[-\s,]+\d{{2,4}}|{_MONTH}\s\d\d?,?\s\d{{4}})(?:[T\s,].*)?"
    r"|\d\d?:\d\d(?::[\d.]+)?)\s*",
    re.IGNORECASE,
)
_SURELY_MISSING = {"n/a", "#n/a", "n.a", "n.a.", "nan", "null", "<na>", "#value!", "#div/0!"}
_MAYBE_MISSING = _SURELY_MISSING | {"", "na", "none", "missing", "-", "--", "–", "—", ".", "?"}
# A column is taken for numbers or dates when this share of it looks like them.
_NEARLY_ALL = 0.75
# With this many labels, "12 kg" is a measurement. With few, "1st" or "4WD" may be a category.
_MANY_LABELS = 20


def blank(values: pd.Series) -> Mask:
    """Missing values, and cells that hold only spaces."""
    codes, labels = pd.factorize(values)
    empty = [isinstance(each, str) and not each.strip() for each in labels.tolist()]
    return np.array([*empty, True])[np.asarray(codes, dtype=np.intp)]


def date_error(name: str, example: Any) -> InputTypeError:
    return InputTypeError(
        f"{name} holds dates or times, such as {str(example)!r}. Make them numbers, as in "
        "(pd.to_datetime(column) - start).dt.days, or categories, as in C(column) or "
        "C(column.dt.month)."
    )


def refuse_disguised(values: pd.Series, name: str, can_wrap: bool = True) -> None:
    """Refuse a text column that is nearly all numbers, or nearly all dates."""
    codes, labels = pd.factorize(values)
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    found = [(str(each), count) for each, count in zip(labels[:5000], counts, strict=False)]
    present = [(each, n) for each, n in found if each.strip().casefold() not in _MAYBE_MISSING]

    def nearly_all(pattern: re.Pattern[str]) -> bool:
        matched = [n for each, n in present if pattern.fullmatch(each)]
        by_label = len(present) > _MANY_LABELS and len(matched) >= _NEARLY_ALL * len(present)
        return by_label or sum(matched) >= _NEARLY_ALL * sum(n for _, n in present) > 0

    if nearly_all(_DATE):
        raise date_error(name, present[0][0])
    if nearly_all(_NUMBER) or (len(present) > _MANY_LABELS and nearly_all(_WITH_UNIT)):
        wrap = " If they really are categories, wrap the column in C()." if can_wrap else ""
        raise InputError(f"{name} holds numbers as text: " + _offence(values, labels) + wrap)


def _offence(values: pd.Series, labels: Iterable[Any]) -> str:
    texts = [each for each in labels if isinstance(each, str)]
    unreadable = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").isna().to_numpy()
    padded = next((each for each in texts if each != each.strip()), texts[0] if texts else "")
    value = texts[int(unreadable.argmax())] if unreadable.any() else padded
    remedy = "Correct it, and convert the column with pd.to_numeric."
    if value.strip().casefold() in _MAYBE_MISSING:
        remedy = f"If that marks a missing value, read the file with na_values=[{value!r}]."
    elif re.fullmatch(r"\s*[-+]?[\d.,]*,[\d.,]*\s*", value):
        remedy = "Read the file with decimal=',' or thousands=',', whichever the comma means."
    row = values.index[(values == value).fillna(False).to_numpy(dtype=bool)][:1].tolist()
    place = " in row " + messages.row(row[0]) if row else ""
    return messages.compose("{value!r}{place}. {remedy}", value=value, place=place, remedy=remedy)


def refuse_misspelt(levels: list[Any], name: str) -> None:
    """Refuse labels that differ only by slips of typing, and marks of a missing value."""
    keep = "If that is intended, make the column a pandas Categorical."
    seen: dict[str, str] = {}
    labels = {level: folded(level) for level in levels if isinstance(level, str)}
    keys = set(labels.values())
    for level, key in labels.items():
        # A note after a tab or a line break does not make another category.
        if len(parts := re.split(r"[\t\r\n]", level.strip())) > 1 and folded(parts[0]) in keys:
            key = folded(parts[0])
        if key in _SURELY_MISSING or (key == "na" and level != level.strip()):
            raise InputError(
                f"{name} has the category {level!r}, which looks like a missing value. Read the "
                f"file with na_values=[{level!r}]. {keep}"
            )
        if seen.setdefault(key, level) != level:
            raise InputError(
                f"{name} has both {seen[key]!r} and {level!r}, which differ only in case, "
                f"spaces or stray marks. Merge them, as with .str.strip().str.lower(). {keep}"
            )
