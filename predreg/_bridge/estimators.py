"""The estimators that R describes by their settings."""

from typing import Any

import predreg
from predreg._estimators.base import Estimator
from predreg._estimators.basis import OnBasis
from predreg._estimators.held_fixed import HeldFixed
from predreg._estimators.hosted import Hosted, HostedBasis
from predreg._estimators.losses import FamilyLoss
from predreg._estimators.mixed import Mixed
from predreg._estimators.quadratic import QuadraticPenalty


def estimator_from(given: Any) -> Any:
    """Return the estimator that a dict from R describes. Any other value is returned as it is.

    The dict describes one of R's own models if it has a "learner", a `PenalizedGLM` if it has a
    "loss", and otherwise `LeastSquares`.
    """
    if not isinstance(given, dict):
        return given
    if "learner" in given:
        hosted = Hosted(given["learner"], given["label"])
        return _held_fixed(hosted, given["shortcut"]) if "shortcut" in given else hosted
    if "loss" not in given:
        return predreg.LeastSquares(**given)
    if isinstance(given["loss"], dict):
        given = {**given, "loss": _family(**given["loss"])}
    return predreg.PenalizedGLM(**given)


def _family(family: str, link: str, **settings: float) -> Any:
    from statsmodels.genmod import families

    return getattr(families, family)(getattr(families.links, link)(), check_link=False, **settings)


def _held_fixed(hosted: Hosted, given: dict[str, Any]) -> HeldFixed:
    """Return the estimator for loo = "approx". `given` comes from sent_shortcut() in R."""
    shortcut: Estimator
    title = given["title"]
    if "factor" in given:
        random = len(given["factor"])
        # One more subject, who has no rows, stands for every new one.
        shortcut = Mixed(given["factor"], given["subjects"] + 1, given["adds_effects"])
        title += "" if given["adds_effects"] else ", fixed effects only"
    else:
        random = 0
        family = FamilyLoss(_family(**given["family"])) if "family" in given else None
        shortcut = QuadraticPenalty(given["root"], family)
    basis = HostedBasis(given["model"], given["width"], random)
    on_basis = OnBasis(shortcut, basis, title, given.get("weight"))
    return HeldFixed(on_basis, hosted, title, given["parameters"], given["fitted"])
