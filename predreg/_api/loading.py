"""Opening a stored model as the object that was saved."""

import os
from typing import Any

from predreg import _storage
from predreg._api.adaptive import AdaptiveConformal
from predreg._api.results import results_for
from predreg._api.stream import OnlinePredictiveRegression
from predreg._state.batch import Fitted
from predreg._state.stream import AdaptiveStream, Stream

_STREAMS: dict[type, Any] = {Stream: OnlinePredictiveRegression, AdaptiveStream: AdaptiveConformal}


def load(path: str | os.PathLike[str]) -> Any:
    """Open the results or the stream that `save` wrote.

    The file holds no pickle, but a stored formula is code, which runs when the model predicts.
    Open only files that you trust.
    """
    return wrapped(_storage.read(path))


def wrapped(state: Any) -> Any:
    if isinstance(state, Fitted):
        return results_for(state)
    stream = object.__new__(_STREAMS[type(state)])
    stream.__setstate__(state)
    return stream
