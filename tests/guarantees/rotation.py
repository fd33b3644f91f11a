"""The rotation test, which checks a guarantee by counting misses.

The theorems hold for each data set, not only on average. Let each of n + 1 rows in turn be the new
one, and the rest train. The share of rows that are missed is then at most the printed bound, with
no sampling noise and no tolerance.
"""

import numpy as np
from hypothesis import reject
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from predreg import (
    CrossConformal,
    CVPlus,
    FullConformal,
    JackknifeMinmax,
    LeastSquares,
    PenalizedGLM,
)
from predreg._core.errors import FitError
from tests.guarantees.tables import table

ALPHAS = np.array([0.05, 0.1, 0.2, 0.25, 0.4, 0.5])
ZEROS = table("dummy", "zeros but for one group", 60, seed=0)

NEARLY_COLLINEAR = table("collinear", "all equal", 10, seed=0, x_offset=1e-9)
TIMESTAMPS = table("groups", "zeros but for one group", 17, seed=17, x_offset=1.7e9)

closed_forms = st.sampled_from(
    [LeastSquares(), LeastSquares(), LeastSquares(1e-3), LeastSquares(2), PenalizedGLM(ridge=1)]
)
refitted = st.sampled_from(
    [
        DecisionTreeRegressor(max_depth=3),
        KNeighborsRegressor(3),
        make_pipeline(LinearRegression()),
        PenalizedGLM("poisson", ridge=1, loo="exact"),
        PenalizedGLM("huber", loo="exact"),
        PenalizedGLM(lasso=0.5, loo="exact"),
    ]
)
requests = st.sampled_from(
    [{"alpha": ALPHAS}] * 3 + [{"tails": tails} for tails in [(0.1, 0.1), (0, 0.2), (0.15, 0)]]
)
per_row_options = st.sets(st.sampled_from(["scale", "by"]))
weighted_options = st.sets(st.sampled_from(["scale", "by", "weights"]))
shared_options = st.fixed_dictionaries(
    {}, optional={"intercept": st.just(False), "conventions": st.just("r")}
)


def asked(request):
    """The probabilities of a miss that a request allows."""
    return np.atleast_1d(request["alpha"] if "alpha" in request else sum(request["tails"]))


def outside(intervals, y):
    """(rows, levels) mask. An interval of NaN misses."""
    lower, upper = (np.reshape(end, (len(y), -1)) for end in (intervals.lower, intervals.upper))
    return ~((lower <= y[:, None]) & (y[:, None] <= upper))


def ratios(data):
    return data.scale[::-1] * (np.arange(len(data)) % 7 > 0)


def values_for(data, rows, per_row, training=False):
    known = {"scale": data.scale, "by": data.group, "shift": ratios(data)}
    known |= {"weights": data.scale[::-1] ** 2} if training else {}
    return {name: known[name][rows] for name in per_row if name in known}


def rotate(cls, data, turns, request, per_row=(), own=lambda rows: {}, **options):
    """Which rows are missed, when each turn's rows are new and all the others train.

    `own` gives the options that follow from the training rows, such as their folds.
    """
    missed = []
    for new in map(np.atleast_1d, turns):
        old = np.setdiff1d(np.arange(len(data)), new)
        if "by" in per_row and not np.isin(data.group[new], data.group[old]).all():
            missed.append(np.zeros((len(new), len(asked(request))), dtype=bool))  # It is refused.
            continue
        given_too = values_for(data, old, per_row, training=True) | own(old) | options
        try:
            results = cls.from_arrays(data.X[old], data.y[old], **given_too).fit()
        except FitError:
            reject()
        found = results.predict_interval(data.X[new], **request, **values_for(data, new, per_row))
        missed.append(outside(found, data.y[new]))
    return np.vstack(missed)


def assert_share_is_at_most(missed, bound, group=None):
    group = np.zeros(len(missed)) if group is None else group
    for label in np.unique(group):
        misses, rows = missed[group == label].sum(axis=0), np.sum(group == label)
        assert (misses <= np.floor(bound * rows + 1e-9)).all(), f"{misses} of {rows} are missed"


def check_leave_one_out(cls, data, request, per_row=(), **options):
    own = {"own": lambda rows: {"folds": len(rows)}} if cls in (CVPlus, CrossConformal) else {}
    missed = rotate(cls, data, range(len(data)), request, per_row, **own, **options)
    factor = 1 if cls in (JackknifeMinmax, FullConformal) else 2
    assert_share_is_at_most(
        missed, factor * asked(request), data.group if "by" in per_row else None
    )


bands = st.sampled_from([(0.05, 0.95), (0.3, 0.6), (LeastSquares(1), DecisionTreeRegressor())])


stream_options = st.fixed_dictionaries(
    {},
    optional={
        "ridge": st.sampled_from([1e-3, 1.0]),
        "conventions": st.just("r"),
        "n_features": st.just(1),
    },
)
