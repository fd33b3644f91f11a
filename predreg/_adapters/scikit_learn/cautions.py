"""Warnings about a scikit-learn model whose settings conflict with the rest of the call."""

from typing import Any

from predreg._adapters.scikit_learn.parts import parts_of
from predreg._core.errors import warn
from predreg._core.messages import compose, glm
from predreg._design.encoded import Design

_LOG_LINKS = ("poisson", "gamma", "tweedie")


def warn_if_frozen(name: str, model: Any) -> bool:
    """Warn of parts that cloning does not reset, and return whether there are any."""
    from sklearn.base import clone

    # A part that is the same object in the clone keeps whatever it has learned.
    fresh = {id(part) for part in parts_of(clone(model))}
    if frozen := [type(part).__name__ for part in parts_of(model) if id(part) in fresh]:
        warn(
            f"{name} holds a {frozen[0]}, which is never refitted, so nothing is held out from it. "
            "The guarantee is void if it was trained on any of these rows. For a trained model, "
            "use conformalize."
        )
    return bool(frozen)


def warn_of_intercept(model: Any, design: Design) -> None:
    """Warn if the model's `fit_intercept` disagrees with the design."""
    final = model.steps[-1][1] if hasattr(model, "steps") else model
    fits_one = getattr(final, "fit_intercept", None)
    name = type(final).__name__
    if fits_one and not design.spans_constant:
        warn(
            f"The model is to have no intercept, but {name} fits one of its own. Give it "
            "fit_intercept=False."
        )
    # An earlier step of a pipeline may add the column of ones.
    if fits_one is False and design.intercept and "~" in design.description and final is model:
        warn(
            f"The formula has an intercept, but {name} has fit_intercept=False and is given no "
            "column of ones. Let it fit one, or end the formula with - 1."
        )


def warn_of_offset(model: Any, design: Design) -> None:
    """Warn if the offset seems to be meant for a log link, since it is added to the prediction."""
    logged = "offset(log(" in design.description.replace(" ", "").replace("np.", "")
    if (logged and "log" not in design.response) or any(map(_has_log_link, parts_of(model))):
        warn(
            compose(
                "A scikit-learn estimator has no offset, so this one is subtracted from the "
                "response and added to the prediction, whatever the link. For an exposure, use "
                "the estimator {glm}, which adds it to the linear predictor.",
                glm=glm("poisson"),
            )
        )


def _has_log_link(model: Any) -> bool:
    """Return whether the model's class name or loss suggests a log link."""
    settings = (getattr(model, name, "") for name in ("loss", "objective", "criterion"))
    described = " ".join([type(model).__name__, *map(str, settings)]).lower()
    return any(word in described for word in _LOG_LINKS)
