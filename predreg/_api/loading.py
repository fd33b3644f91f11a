"""Loading a saved model.

A file stores only the model's state, which is one of the plain records in `_state`. This module
puts that state back inside an object of the public class.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from predreg import _storage
from predreg._adapters.trained import detached
from predreg._adapters.trained.design import PredictionsDesign
from predreg._api.adaptive import AdaptiveConformal
from predreg._api.forecast import forecaster_for
from predreg._api.forecast_results import ForecastResults, with_model
from predreg._api.parts import pair_of
from predreg._api.results import Results, results_for
from predreg._api.stream import OnlinePredictiveRegression
from predreg._api.trained import ModelLike
from predreg._core.file_types import FileToRead
from predreg._state.batch import Fitted
from predreg._state.forecast import CalibratedForecast
from predreg._state.stream import AdaptiveStream, Stream

# The public class for each kind of state of an on-line predictor, which is also called a stream.
_STREAMS: dict[type, Any] = {Stream: OnlinePredictiveRegression, AdaptiveStream: AdaptiveConformal}


def load(
    path: FileToRead,
    *,
    model: ModelLike | None = None,
    quantiles: Sequence[ModelLike] | None = None,
    scale: ModelLike | None = None,
) -> Any:
    """Load the results of a fit, or an on-line predictor, from a file that ``save`` wrote.

    The file holds no pickle, but a stored formula is code, which runs when the model predicts. Open
    only files that you trust.

    Parameters
    ----------
    path : str, path or binary file object
        A file that was written by this release of predreg or an earlier one. A file object is read
        from its current position to its end, and is left open.
    model : model or function, optional
        For the results of `conformalize`, the trained model, which the file does not hold. It is
        refused unless it predicts a few calibration rows just as it did then. Likewise, for the
        results of `conformalize_forecast`, the fit, if it has regressors.
    quantiles : pair of models, optional
        Likewise, the trained models that were given to `conformalize` as its quantiles.
    scale : model or function, optional
        Likewise, the trained model that was given to `conformalize` as its scale.

    Returns
    -------
    Results, ForecastResults, OnlinePredictiveRegression or AdaptiveConformal
        An object of the class that was saved. A type checker cannot know which that is, so annotate
        the variable that receives it.

    Examples
    --------
    >>> import tempfile
    >>> from predreg import JackknifePlus
    >>> results = JackknifePlus.from_arrays([[1], [2], [3], [4]], [2, 4, 6, 8]).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results.save(f"{folder}/fit.predreg")
    ...     load(f"{folder}/fit.predreg").nobs
    4
    """
    state = _storage.read(path)
    quantiles = None if quantiles is None else pair_of(quantiles)
    given = {"model": model, "quantiles": quantiles, "scale": scale}
    if isinstance(state, Fitted) and isinstance(state.design, PredictionsDesign):
        return wrapped(replace(state, design=detached.with_models(state.design, given)))
    takes_model = isinstance(state, CalibratedForecast) and state.regressors is not None
    for name, value in given.items():
        if value is not None and not (name == "model" and takes_model):
            raise detached.takes_no_model(name)
    return wrapped(state) if model is None else with_model(state, forecaster_for(model, None))


def wrapped(
    state: Any,
) -> Results | ForecastResults | OnlinePredictiveRegression | AdaptiveConformal:
    """Return a public object around a state, which is one of the records in `_state`."""
    if isinstance(state, CalibratedForecast):
        return ForecastResults(state)
    if isinstance(state, Fitted):
        return results_for(state)
    public_class = _STREAMS[type(state)]
    # As in unpickling, __init__ is skipped, because the state supplies the attributes.
    stream: OnlinePredictiveRegression | AdaptiveConformal = object.__new__(public_class)
    stream.__setstate__(state)
    return stream
