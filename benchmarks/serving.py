"""The shapes of real work: tall data, single rows, many levels, groups and folds."""

import io
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from benchmarks.harness import (
    ALPHA,
    gaussian,
    in_turn,
    intervals,
    megabytes,
    peak_bytes,
    timed,
    within,
)
from predreg import (
    CrossConformal,
    CVPlus,
    JackknifePlus,
    OnlinePredictiveRegression,
    SplitConformal,
)


def memory_to_predict():
    for name, m, p in (("10⁶ rows", 10**6, 20), ("10⁷ rows of 3 columns", 10**7, 3)):
        X, y, new = gaussian(10**6, m, p)
        memory = peak_bytes(
            partial(JackknifePlus.from_arrays(X, y).fit().predict_interval, new, ALPHA)
        )
        within(
            f"Jackknife+, memory to predict {name}",
            memory,
            "the output plus 100 MB",
            24 * m + 1e8,
            1,
            megabytes,
        )


def each_row(predict, rows):
    def work():
        for row in rows:
            predict(row)

    return work


def one_row():
    X, y, new = gaussian(10**6, 200)
    ols = sm.OLS(y, sm.add_constant(X)).fit()
    peer = each_row(
        lambda x: ols.get_prediction(x).conf_int(True, ALPHA), sm.add_constant(new)[:, None]
    )
    for name, cls in (("jackknife+", JackknifePlus), ("CV+", CVPlus), ("split", SplitConformal)):
        fits = (cls.from_arrays(X[:n], y[:n]).fit() for n in (10**6, 10**4))
        works = [each_row(partial(fit.predict_interval, alpha=ALPHA), new[:, None]) for fit in fits]
        large, small, theirs = in_turn(*works, peer, seconds=2) / len(new)
        within(f"One new row after fitting 10⁶, {name}", large, "statsmodels", theirs, 10)
        within("The same", large, "after fitting 10⁴", small, 1.5)


HOUSES = "y ~ np.log(size) + age + town + kind"


def houses(n, seed):
    """A table with a column of floats, one of integers, two of text and a response."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "size": rng.lognormal(4.5, 0.4, n),
            "age": rng.integers(100, size=n),
            "town": rng.choice([f"town {letter}" for letter in "ABCDEFGH"], n),
            "kind": rng.choice(["flat", "house", "villa"], n),
        }
    )
    mean = np.log(data["size"]) - data.age / 100 + (data.kind == "villa")
    return data.assign(y=mean + rng.normal(size=n))


def one_dict():
    data = houses(50_000, seed=0)
    requests = houses(100, seed=1).drop(columns="y").to_dict("records")
    results = JackknifePlus(HOUSES, data).fit()
    ols = smf.ols(HOUSES, data).fit()
    ours, theirs = in_turn(
        each_row(partial(results.predict_interval, alpha=ALPHA), requests),
        each_row(lambda row: ols.get_prediction(row).conf_int(True, ALPHA), requests),
    ) / len(requests)
    within("One dict through jackknife+, after fitting 50,000", ours, "statsmodels", theirs, 0.5)


def small_fit():
    data = houses(200, seed=0)
    new = houses(200, seed=1).drop(columns="y")
    ours, theirs = in_turn(
        partial(from_formula, JackknifePlus, HOUSES, data, new),
        lambda: smf.ols(HOUSES, data).fit().get_prediction(new).conf_int(True, ALPHA),
    )
    within("Jackknife+ from a formula, n = m = 200", ours, "`smf.ols`", theirs, 0.8)


def live_stream():
    X, y, _ = gaussian(10**5 + 600, 0)

    def steps(start):
        stream = OnlinePredictiveRegression().fit(X[:start], y[:start])

        def work():
            for t in range(start, start + 600):
                stream.predict_interval(X[t : t + 1], ALPHA)
                stream.update(X[t : t + 1], y[t : t + 1])

        return timed(work, most=1)[0] / 600

    long, short = np.min([[steps(10**5), steps(700)] for _ in range(5)], axis=0)
    within("A live IID stream, one step after 10⁵ rows", long, "after 10³", short, 3)


def stores(n, count):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    data["store"] = rng.integers(count, size=n)
    data["y"] = data.a + rng.normal(size=count)[data.store] + rng.normal(size=n)
    return data, data.assign(store=data.store.to_numpy()[::-1])


def from_formula(cls, formula, data, new, **options):
    return cls(formula, data, **options).fit().predict_interval(new, ALPHA)


def many_levels():
    for n, count, name in (
        (200_000, 5000, "5,000 stores, n = m = 200,000"),
        (10**6, 10**5, "10⁵ stores, n = m = 10⁶"),
    ):
        data = stores(n, count)
        plain, work = (
            partial(from_formula, JackknifePlus, f"y ~ a + b + c + d + e{more}", *data)
            for more in ("", " + C(store)")
        )
        ours, theirs = in_turn(work, plain)
        within(f"Jackknife+ with {name}", ours, "without them", theirs, 15)
        within("Its memory", peak_bytes(work), "the allowance", 5e8, 1, megabytes)


def many_groups():
    def work(n, groups):
        X, y, new = gaussian(n, n)
        by = {"by": np.arange(n) % groups} if groups else {}
        return lambda: (
            JackknifePlus.from_arrays(X, y, **by).fit().predict_interval(new, ALPHA, **by)
        )

    ours, plain, large = in_turn(work(200_000, 2000), work(200_000, 0), work(10**6, 10**4))
    within("`by=` with 2,000 groups, n = m = 200,000", ours, "without", plain, 4)
    within("`by=` with 10,000 groups, n = m = 10⁶", large, "a fifth of it", ours, 6)


def many_levels_of_alpha():
    (X, y, new), alpha = gaussian(10**5, 2000), np.arange(1, 100) / 100
    ours, theirs = in_turn(
        *(
            lambda cls=cls: cls.from_arrays(X, y).fit().predict_interval(new, alpha)
            for cls in (CrossConformal, CVPlus)
        )
    )
    within("`CrossConformal`, 99 levels, n = 10⁵, m = 2,000", ours, "CV+", theirs, 5)


def folds_that_lose_columns():
    data, formula = stores(4000, 1000), "y ~ a + b + c + d + e + C(store)"
    ours, theirs = in_turn(
        *(partial(from_formula, cls, formula, *data) for cls in (CVPlus, JackknifePlus)), seconds=2
    )
    within("CV+ with a 1,000-level factor, n = 4,000", ours, "jackknife+", theirs, 3)
    data = gaussian(300, 300, 2000)
    work = partial(intervals, JackknifePlus, *data)
    ours, theirs = in_turn(partial(work, groups=np.arange(300) // 2), work, seconds=2)
    within("Pairs held out, p = 2,000, n = 300", ours, "jackknife+", theirs, 3)


def file_without_data():
    X, y, _ = gaussian(10**5, 0)
    CVPlus.from_arrays(X, y).fit().save(file := io.BytesIO(), remove_data=True)
    work = "CV+ saved with `remove_data=True`, n = 10⁵, p = 20, for each row"
    within(work, file.tell() / len(y), "the allowance", 16, 1, "{:.1f} bytes".format)


CASES = [
    memory_to_predict,
    one_row,
    one_dict,
    small_fit,
    live_stream,
    many_levels,
    many_groups,
    many_levels_of_alpha,
    folds_that_lose_columns,
    file_without_data,
]
