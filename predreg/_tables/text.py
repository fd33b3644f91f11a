"""Detecting text that was probably not meant as categories.

One stray cell makes a file reader take a whole column of numbers as text. A model would then fit a
level for each distinct value without complaint. The checks here refuse text that looks like
numbers, dates or missing values, and labels that are spelt in two ways.
"""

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
# This matches a number as people format it, such as "$1,200", "(3.5)" or "12%".
_NUMBER = re.compile(rf"""{_SIGNS}{_DIGITS}[-+%‰$€£¥)*"\s]*""")
# This also allows a currency code or a short unit, as in "USD 40" or "85 m2".
_WITH_UNIT = re.compile(rf"(?:[A-Z]{{1,3}}[$\s]+)?{_SIGNS}{_DIGITS}[^\d]{{0,8}}[23]?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"\s*(?:(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?\.?[-\s]{_MONTH}[-\s,]+\d{{2,4}}|{_MONTH}\s\d\d?,?\s\d{{4}})(?:[T\s,].*)?"
    r"|\d\d?:\d\d(?::[\d.]+)?)\s*",
    re.IGNORECASE,
)
# This matches a part of a year, such as "2020-01", "2020Q1", "01/2020" or "Jan 2020".
_PART = rf"(?:[QMW]?\d\d?|{_MONTH})"
_PERIOD = re.compile(
    rf"\s*(?:(?:19|20)\d{{6}}|\d{{4}}[-/.\s]?{_PART}|{_PART}[-/.\s]\d{{4}}|{_MONTH}[-/\s]\d\d)\s*",
    re.IGNORECASE,
)
# These labels are refused as categories. The others in _MAYBE_MISSING, such as "none", may be real
# categories, and are only ignored in judging whether a column holds numbers or dates.
_SURELY_MISSING = {"n/a", "#n/a", "n.a", "n.a.", "nan", "null", "<na>", "#value!", "#div/0!"}
_MAYBE_MISSING = _SURELY_MISSING | {"", "na", "none", "missing", "-", "--", "–", "—", ".", "?"}
# A column is taken for numbers or dates when this share of it looks like them.
_NEARLY_ALL = 0.75
# Among more labels than this, text such as "12 kg" is taken for a measurement. Among fewer, it may
# well be a category, as "1st" and "4WD" are.
_MANY_LABELS = 20


def factorized(values: pd.Series) -> tuple[Any, Any]:
    """Return the codes and the labels of a column. Refuse one that holds lists or the like."""
    try:
        codes, labels = pd.factorize(values)
    except TypeError:
        nested = next((each for each in values if not pd.api.types.is_hashable(each)), None)
        if nested is None:
            raise
        raise InputTypeError(
            f"Column {values.name!r} holds a {type(nested).__name__}, {nested!r:.60}. Give a "
            "single number or label for each row."
        ) from None
    return codes, labels


def blank(values: pd.Series) -> Mask:
    """Return a mask of the values that are missing or hold only white space."""
    codes, labels = factorized(values)
    empty = [isinstance(each, str) and not each.strip() for each in labels.tolist()]
    # A missing value has the code -1, and so picks the final True.
    return np.array([*empty, True])[np.asarray(codes, dtype=np.intp)]


def holds_dates(labels: pd.Index) -> bool:
    """Return whether nearly all of these texts are dates, or months or quarters of a year."""
    sample = [str(each) for each in labels[:500]]
    matched = sum(bool(_DATE.fullmatch(each) or _PERIOD.fullmatch(each)) for each in sample)
    return matched >= _NEARLY_ALL * len(sample) > 0


def date_error(name: str, example: Any) -> InputTypeError:
    return InputTypeError(
        f"{name} holds dates or times, such as {str(example)!r}. Make them numbers, as in "
        "(pd.to_datetime(column) - start).dt.days, or categories, as in C(column) or "
        "C(column.dt.month)."
    )


def refuse_disguised(values: pd.Series, name: str, can_wrap: bool = True) -> None:
    """Refuse a text column that is nearly all numbers, or nearly all dates.

    `can_wrap` says whether the message may suggest wrapping the column in C().
    """
    codes, labels = factorized(values)
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    # Only the first 5000 distinct labels are examined, to bound the cost of the patterns.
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
    """Return the part of a message that shows why a column is text, and how to correct it.

    It quotes the first label that is not a number, or else one with spaces around it.
    """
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
    """Refuse labels that differ only by slips of typing, or that look like missing values."""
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
