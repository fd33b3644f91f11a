"""The lines of a batch method's summary, each by its label."""

import numpy as np

from predreg._api.problem import Problem
from predreg._core.messages import as_written, compose, keyword
from predreg._core.types import Mask
from predreg._design.conditional.base import Features
from predreg._design.encoded import Design
from predreg._design.subjects import SubjectDesign
from predreg._methods.catalogue import CATALOGUE
from predreg._methods.engine import Engine


def model(design: Design) -> str:
    return as_written("model", design.description)


def response_scale(design: Design) -> str:
    text = "intervals are for " + as_written("response", design.response) + ", the modelled scale"
    if design.transform is not None:
        text += "; " + keyword("original_scale", True) + " undoes the transform"
    return text


def of_limits(problem: Problem) -> dict[str, str]:
    if problem.options.limits is None:
        return {}
    low, high = problem.limits
    return {"Limits": f"bounds are cut to [{low:g}, {high:g}], on the modelled scale"}


def of_rare_levels(problem: Problem, unscored: Mask) -> dict[str, str]:
    if not (count := np.count_nonzero(unscored)):
        return {}
    if problem.method == "split":
        other = "fitting row"
    else:
        other = "other row" if problem.training.rows.cluster is None else "other cluster"
    return {"Rare levels": f"{count} rows are left unscored, since no {other} has their level"}


def of_training(problem: Problem, is_scored: Mask) -> dict[str, str]:
    """Describe the rows and their per-row options."""
    training = problem.training
    rows = training.rows
    written = {
        name: as_written(name, reader.description)
        for name, reader in training.per_row_options.readers.items()
    }
    facts: dict[str, str] = {}
    if rows.ratio is not None and is_scored.any():
        ratio = rows.ratio[is_scored] / rows.ratio[is_scored].max()
        facts["Shift"] = compose(
            "{shift}; effective sample size {size:.1f} of {count}",
            shift=written["shift"],
            size=ratio.sum() ** 2 / (ratio @ ratio),
            count=len(ratio),
        )
    facts["Rows"] = f"{len(rows)} used, {training.incomplete} dropped for missing values"
    if training.weightless:
        facts["Rows"] += f", {training.weightless} for a weight of 0"
    if training.unknown_levels:
        facts["Rows"] += f", {training.unknown_levels} for a level that the model lacks"
    facts["Scale"] = response_scale(training.design)
    if training.weighted_by is not None and problem.method != "trained":
        facts["Weights"] = training.weighted_by + "; they weight the fit, and not the calibration"
    if "scale" in written:
        facts["Scaled by"] = written["scale"]
    if "by" in written:
        facts["Calibrated by"] = written["by"]
    if isinstance(training.design, SubjectDesign):
        facts["Known subjects"] = (
            "the guarantee is for a row like those that were held out; no theorem covers a visit "
            "later than a subject's last, for which holding out last visits does best"
        )
    if rows.cluster is not None:
        count = rows.cluster.max() + 1
        if problem.method == "trained":
            facts["Clusters"] = f"{count}, of which the model must have seen none"
        else:
            facts["Held out together"] = f"the rows of each of {count} clusters"
    return facts


def of_conditional(problem: Problem, features: Features | None) -> dict[str, str]:
    if features is None:
        return {}
    facts: dict[str, str] = {
        "Conditional on": as_written("conditional", features.reader.description)
    }
    if CATALOGUE[problem.method].multiple is not None:  # Otherwise no group has a guarantee.
        facts["Covered groups"] = features.covered
    return facts


def of_approximation(engine: Engine) -> dict[str, str]:
    if (check := engine.check) is None:
        return {}
    return {
        "Approximation": f"refits of the {check.rows} most doubtful rows found an error of at most "
        f"{check.largest_error:.3g}; the mean absolute residual is {check.typical_residual:.3g}"
    }
