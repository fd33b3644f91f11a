"""What a trained model's family says about the range and the variance of its response."""

from typing import Any

import numpy as np

from predreg._adapters.statsmodels import fits
from predreg._adapters.statsmodels.adapter import Statsmodels
from predreg._adapters.trained.design import PredictionsDesign
from predreg._adapters.trained.model import ModelPredictor
from predreg._core.errors import InputError
from predreg._core.types import Array
from predreg._design import variance
from predreg._estimators.losses import FamilyLoss


def family_of(design: PredictionsDesign) -> FamilyLoss | None:
    model = design.predictors[0]
    return model.adapter.family() if isinstance(model, ModelPredictor) else None


def family_for_range(design: PredictionsDesign, y: Array) -> FamilyLoss | None:
    """Return the family if it limits the response, and the calibration rows bear that out."""
    family = family_of(design)
    if family is None or np.isinf(family.limits).all() or family.impossible(y).any():
        return None
    return family


def weights_of(design: PredictionsDesign, is_needed: bool) -> str | None:
    """Return the expression for the weights or trials that divide the model's variance, if any.

    It is an error if they are `is_needed` and cannot be found among the columns.
    """
    model = design.predictors[0]
    adapter = model.adapter if isinstance(model, ModelPredictor) else None
    weights: Any = np.empty(0)
    if isinstance(adapter, Statsmodels) and adapter.frame is not None:
        used = fits.rows_used(adapter.model.model, adapter.frame)
        weights = fits.variance_weights(adapter.model.model, adapter.frame, used)
    if isinstance(weights, np.ndarray):
        if is_needed:
            raise InputError(
                'scale="pearson" needs the weights of the model, and predreg finds them only in a '
                "column of the data of a statsmodels formula. Write the scale out, as in "
                'scale="sqrt(prediction / w)" for a Poisson rate with the weights w.'
            )
        return None
    trials = None if design.left is None else variance.trials_of(design.left)
    if weights is None or trials is None:
        return weights or trials
    return f"`{weights}` * ({trials})"


def no_family(design: PredictionsDesign, scale: str) -> InputError:
    return InputError(
        f'scale="{scale}" needs a model with a family, such as a Poisson GLM, and predreg knows of '
        f'none for {design.description}. Write the scale out, as in scale="sqrt(prediction)" for '
        'counts, or scale="prediction" for a gamma response.'
    )
