"""Each rule on input holds for the batch classes and for the on-line ones."""

import pytest

from predreg import JackknifePlus, OnlinePredictiveRegression


@pytest.fixture(params=["batch", "on-line"])
def kind(request):
    return request.param


@pytest.fixture
def fit(kind):
    """fit(formula, data) or fit(X, y), giving something with predict_interval and summary."""

    def fitted(first, second, **options):
        if kind == "on-line":
            return OnlinePredictiveRegression(**options).fit(first, second)
        build = JackknifePlus if isinstance(first, str) else JackknifePlus.from_arrays
        return build(first, second, **options).fit()

    return fitted
