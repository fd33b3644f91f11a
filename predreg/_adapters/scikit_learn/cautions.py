"""Warnings and errors for a refitted model whose settings conflict with the rest of the call."""

from collections.abc import Iterable

from predreg._adapters.base import Adapter, adapter_for
from predreg._core.errors import InputError, warn
from predreg._core.messages import compose, glm
from predreg._design.encoded import Design


def warn_if_frozen(name: str, adapter: Adapter) -> bool:
    """Warn of parts that copying does not reset, and return whether there are any."""
    # A part that is the same object in the copy keeps whatever it has learned.
    copied = adapter_for(adapter.unfitted())
    fresh = {id(part.model) for part in copied.parts()}
    if frozen := [part.name for part in adapter.parts() if id(part.model) in fresh]:
        warn(
            f"{name} holds a {frozen[0]}, which is never refitted, so nothing is held out from it. "
            "The guarantee is void if it was trained on any of these rows. For a trained model, "
            "use conformalize."
        )
    return bool(frozen)


def warn_of_intercept(adapter: Adapter, design: Design) -> None:
    """Warn if the model's `fit_intercept` disagrees with the design."""
    final = adapter.final()
    fits_one = final.settings().get("fit_intercept")
    if fits_one and not design.spans_constant:
        warn(
            f"The model is to have no intercept, but {final.name} fits one of its own. Give it "
            "fit_intercept=False."
        )
    # An earlier step of a pipeline may add the column of ones.
    if fits_one is False and design.intercept and "~" in design.description and final is adapter:
        warn(
            f"The formula has an intercept, but {final.name} has fit_intercept=False and is given "
            "no column of ones. Let it fit one, or end the formula with - 1."
        )


def warn_of_offset(adapter: Adapter, design: Design) -> None:
    """Warn if the offset seems to be meant for a log link, since it is added to the prediction."""
    logged = "offset(log(" in design.description.replace(" ", "").replace("np.", "")
    has_family = any(part.family() is not None for part in adapter.parts())
    if (logged and "log" not in design.response) or has_family:
        warn(
            compose(
                "A scikit-learn estimator has no offset, so this one is subtracted from the "
                "response and added to the prediction, whatever the link. For an exposure, use "
                "the estimator {glm}, which adds it to the linear predictor.",
                glm=glm("poisson"),
            )
        )


def refuse_offsets(adapter: Adapter, fit_params: Iterable[str]) -> None:
    """Refuse a keyword that gives the fit an offset, since new rows would be predicted without."""
    offsets = {keyword for part in adapter.parts() for keyword in part.offset_keywords}
    for name in fit_params:
        if name.rpartition("__")[2] in offsets:
            raise InputError(
                f"fit_params[{name!r}] would be used to fit but not to predict, so every "
                "prediction would lack it. Model the rate, and weight it by the exposure, as in "
                '"I(claims / exposure) ~ x" with weights="exposure". Or train the model on other '
                "rows, and give conformalize a function that predicts with the offset."
            )


def warn_of_trained_start(adapter: Adapter, fit_params: Iterable[str]) -> bool:
    """Warn of a keyword that continues from a trained model, and return whether there is one."""
    starts = {keyword for part in adapter.parts() for keyword in part.start_keywords}
    if names := [name for name in fit_params if name.rpartition("__")[2] in starts]:
        warn(
            f"Every refit continues from the model in fit_params[{names[0]!r}], so nothing is held "
            "out from that model. The guarantee is void if it was trained on any of these rows."
        )
    return bool(names)
