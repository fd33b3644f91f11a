"""Summaries for a terminal and for a notebook."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

_WIDTH = 78


def as_html(title: str, body: str) -> str:
    """Return a block for a notebook. The title is escaped here, and `body` is HTML already."""
    # The classes stop a notebook from reading a $ in a label as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{html.escape(title)}</strong></p>{body}</div>"
    )


@dataclass(frozen=True, repr=False)
class Summary:
    """A report of labelled facts, and perhaps a table. Print it, or show it in a notebook."""

    _title: str
    _facts: dict[str, str]
    _table: pd.DataFrame | None = None

    def as_text(self) -> str:
        """Return the summary as plain text.

        Returns
        -------
        str
            What ``print`` shows.
        """
        indent = max(map(len, self._facts)) + 2
        lines = [self._title, "=" * _WIDTH]
        for name, value in self._facts.items():
            first, *rest = textwrap.wrap(
                value, _WIDTH - indent, break_long_words=False, break_on_hyphens=False
            )
            lines += [f"{name}:".ljust(indent) + first, *(" " * indent + line for line in rest)]
        if self._table is not None:
            lines += [
                "-" * _WIDTH,
                self._table.to_string(max_rows=40, float_format="{:.6g}".format),
            ]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the summary as HTML.

        Returns
        -------
        str
            What a notebook shows. All names and labels in it are escaped.
        """
        cells = "".join(
            f'<tr><th style="text-align:left">{html.escape(name)}</th>'
            f'<td style="text-align:left">{html.escape(value)}</td></tr>'
            for name, value in self._facts.items()
        )
        table = "" if self._table is None else self._table.to_html(max_rows=40, escape=True)
        return as_html(self._title, f"<table>{cells}</table>{table}")

    __repr__ = as_text
    _repr_html_ = as_html
