"""List the public names for Sphinx, which makes a page for each from its docstring."""

import inspect

import predreg
from docs.site.pages import append
from predreg._api.live import LiveStream
from predreg._api.model import Model
from predreg._estimators.base import Estimator

# A class goes under the first heading whose base class it has.
HEADINGS = {
    "Batch methods": Model,
    "On-line predictors": LiveStream,
    "Estimators": Estimator,
    "Errors and warnings": Exception,
    "Results": object,
}
ORDER = [
    "Batch methods",
    "Functions",
    "On-line predictors",
    "Estimators",
    "scikit-learn",
    "Results",
    "Errors and warnings",
    "The functions of the R packages",
]


def public_names():
    """Return the full name of every public class and function, under its heading."""
    found = {heading: [] for heading in ORDER}
    for name in predreg.__all__:
        thing = getattr(predreg, name)
        if inspect.isclass(thing):
            heading = next(key for key, base in HEADINGS.items() if issubclass(thing, base))
            found[heading].append(f"predreg.{name}")
        elif callable(thing):
            found["Functions"].append(f"predreg.{name}")
    # It needs an optional package, and so it is not in __all__.
    found["scikit-learn"].append("predreg.ConformalRegressor")
    found["The functions of the R packages"] += [
        f"predreg.compat.{name}" for name in predreg.compat.__all__
    ]
    return found


def write(source):
    """Add a table of names under each heading to the first page of the reference."""
    for heading, names in public_names().items():
        lines = [f"\n## {heading}\n", "```{eval-rst}", ".. autosummary::", "   :toctree: api"]
        lines += [f"   :caption: {heading}", "   :nosignatures:", ""]
        lines += [f"   ~{name}" for name in names]
        append(source / "docs" / "api.md", "\n".join([*lines, "```\n"]))
