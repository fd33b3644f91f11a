"""Run the Python examples of the manual, and bring their outputs and pictures up to date.

    python -m tests.pages                  # every page
    python -m tests.pages docs/shapes.md   # the pages given

The examples of a page run in order and share their variables. A `text` block straight after an
example shows what it prints, and an image in `figures/` straight after that shows what it draws.
To add an output, leave its block empty and run this module. In an output, `...` stands for any
text, and white space is not compared. tests/r/examples.R does the same for the outputs of R.
"""

import contextlib
import doctest
import io
import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<shown>.*?)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>(?:docs/)?figures/[^)]+)\))?",
    re.DOTALL,
)
STYLE = {"figure.figsize": (6.4, 3.4), "figure.constrained_layout.use": True}


@dataclass
class Example:
    """An example as its page has it, with what it printed and drew when it was run."""

    source: re.Match
    printed: str
    figure: plt.Figure | None

    @property
    def is_stale(self):
        shown = self.source["shown"]
        flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
        return shown is not None and not doctest.OutputChecker().check_output(
            shown, self.printed, flags
        )


def run(text, name):
    """Run the examples in the text of a page, in an empty folder."""
    variables = {"__name__": "example"}
    examples = []
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        plt.rc_context(STYLE),
        pd.option_context("display.width", 100, "display.max_columns", 20),
    ):
        for source in EXAMPLE.finditer(text):
            plt.close("all")
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(source["code"], name, "exec"), variables)
            figure = plt.gcf() if plt.get_fignums() else None
            examples.append(Example(source, printed.getvalue(), figure))
    plt.close("all")
    return examples


def save_picture(figure, path):
    """Write a figure as a PNG with a palette, which makes the file about a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=110)
    path.parent.mkdir(exist_ok=True)
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def refresh(page):
    """Rewrite the stale outputs of a page, and redraw its pictures."""
    text = page.read_text(encoding="utf-8")
    # The last example comes first, so that an edit does not move those that are still to be made.
    for example in reversed(run(text, page.name)):
        if example.source["picture"]:
            save_picture(example.figure, page.parent / example.source["picture"])
        if example.is_stale:
            start, end = example.source.span("shown")
            lines = [line.rstrip() + "\n" for line in example.printed.splitlines()]
            text = text[:start] + "".join(lines) + text[end:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in map(Path, sys.argv[1:] or PAGES):
        print(page.name, flush=True)
        refresh(page)
