"""Models that between them hold every stored type.

``python -m tests.storage.examples`` adds those that have no file in the current format yet, with
their answers, to a folder for the current version. A file that is kept is never written again.
"""

import json
import warnings
from decimal import Decimal
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import statsmodels.api as sm

import predreg
from predreg import LeastSquares, OnlinePredictiveRegression, PenalizedGLM
from predreg._storage.container import FORMAT_VERSION

_STEPS = np.arange(30)
DATA = pd.DataFrame(
    {
        "x": 2 + np.sin(_STEPS).round(3),
        "a b": 1.0 + _STEPS % 5,
        "g": np.resize(["é", "<b>"], 30),
        "y": 1.0 + (7 * _STEPS) % 11,
    },
    index=pd.date_range("2020-01-01", periods=30, name="day"),
)
RARE = DATA.assign(rare=np.where(_STEPS % 7 == 1, _STEPS, -(_STEPS % 2)))
NEW = RARE[:3].assign(x=[1.5, 2.5, 3.5])
POWER = 2
# These models are also kept as they are saved with remove_data=True.
WITHOUT_DATA = ["subjects", "exposure_band", "rare_levels", "conditional", "full", "without_model"]
AWKWARD_LABELS = {
    "dateutil": DATA.index.tz_localize("dateutil/Europe/Paris"),
    "arrow": pd.Index(list(map(Decimal, range(30))), dtype=pd.ArrowDtype(pa.decimal128(4, 1))),
}


def forecast(rows):
    return 3 * rows.x + (rows.g == "é")


def autoregression():
    return sm.tsa.AutoReg(DATA.y, 1, exog=DATA[["x"]]).fit()


def opened(file):
    if Path(file).stem == "backtest":
        return predreg.load(file, model=autoregression())
    return predreg.load(
        file, model=forecast if Path(file).stem.startswith("without_model") else None
    )


def models():
    arrays, poisson = (DATA[["x", "a b"]], DATA.y), PenalizedGLM("poisson", ridge=1)
    tweedie = sm.families.Tweedie(sm.families.links.Power(0.5), 1.5, check_link=False)
    batch = {
        "jackknife_plus": predreg.JackknifePlus("log(y) ~ poly(x, 2) + C(g, Sum)", DATA),
        "minmax": predreg.JackknifeMinmax("y ~ bs(x, df=4) + np.log(`a b`)", DATA, by="g"),
        "jackknife": predreg.Jackknife.from_arrays(*arrays, scale="x^POWER", conventions="r"),
        "naive": predreg.Naive("y ~ scale(x):g", DATA, estimator=PenalizedGLM("huber", lasso=1)),
        "split": predreg.SplitConformal("y ~ cr(x, df=3)", DATA, estimator=PenalizedGLM(tweedie)),
        "cv_plus": predreg.CVPlus("y ~ x", DATA, folds=3, scale=LeastSquares(1), groups="a b"),
        "cross": predreg.CrossConformal("y ~ x", DATA, folds=3, estimator=poisson, smoothed=True),
        "approximate": predreg.JackknifePlus(
            "y ~ x + offset(log(`a b`) / 9)", DATA, estimator=poisson, scale="family"
        ),
        "full": predreg.FullConformal("y ~ x + I(2 * x)", DATA),
        "grid": predreg.FullConformal("y ~ x", DATA, estimator=poisson, grid=range(16)),
        "weighted": predreg.JackknifePlus(
            "cbind(y, `a b`) ~ x + g",
            DATA,
            estimator=PenalizedGLM("logistic"),
            weights="x",
            limits=(0.1, None),
            unseen="nan",
        ),
        "pearson": predreg.CVPlus("y ~ x", DATA, estimator=poisson, weights="x", scale="pearson"),
        "offset_scale": predreg.CVPlus(
            "y ~ x + offset(`a b`)", DATA, folds=3, scale=LeastSquares(), shift=DATA[5:]
        ),
        "band": predreg.JackknifePlus("y ~ x", DATA, quantiles=(0.3, 0.7), shift="x"),
        "exposure_band": predreg.CVPlus(
            "y ~ x + offset(log(`a b`))", DATA, estimator=poisson, quantiles=(0.3, 0.7), groups="y"
        ),
        "subjects": predreg.CVPlus("y ~ x", DATA, folds=5, groups="y", exchangeable="groups"),
        "rare_levels": predreg.JackknifePlus("y ~ x + C(rare)", RARE, by="g"),
        "rare_split": predreg.SplitConformal("y ~ x + C(rare)", RARE, holdout=_STEPS >= 10),
        "rare_full": predreg.FullConformal("y ~ x + C(rare)", RARE),
        "conditional": predreg.SplitConformal(
            "y ~ x", DATA, holdout=0.8, conditional="g + center(prediction)"
        ),
        "conditional_matrix": predreg.Jackknife("y ~ x", DATA, conditional=DATA[["x", "a b"]]),
        "column_bins": predreg.CVPlus("y ~ x + g", DATA, folds=3),
        "bootstrap": predreg.BootstrapPlus("y ~ x", DATA, resamples=20),
    }
    with warnings.catch_warnings(action="ignore"):
        mixed = sm.MixedLM.from_formula("I(y + 3 * Q('a b')) ~ x", DATA, groups="a b").fit()
        known_subjects = predreg.JackknifePlus.from_model(mixed, random_effects=True).fit()
        backtest = predreg.conformalize_forecast(autoregression(), 3)
    with mock.patch("predreg._formula.terms._ABSORBED_LEVELS", 2):
        batch["absorbed"] = predreg.JackknifePlus("y ~ x + C(`a b`)", DATA)
    return {
        **{name: model.fit() for name, model in batch.items()},
        "known_subjects": known_subjects,
        "backtest": backtest,
        "ready": predreg.conformalize("x", DATA, "y", by="g"),
        "without_model": predreg.conformalize(forecast, DATA, "y", scale="sqrt(prediction)"),
        "learned_shift": predreg.conformalize("x", DATA, "y", shift=DATA[5:]),
        "adaptive": predreg.AdaptiveConformal([0.2, 0.45], window=9, horizon=2).fit("y ~ x", DATA),
        "forgetful": predreg.AdaptiveConformal([0.2, 0.45], forget=0.9).fit("y ~ x", DATA),
        "iid": OnlinePredictiveRegression(ridge=1, smoothed=True).fit("y ~ x + g", DATA),
        "mva": OnlinePredictiveRegression("mva", n_features={1: 1, 31: 2}).fit(*arrays),
    }


def answers(model):
    """Numbers that show the model to be whole. A stream is continued first."""
    if isinstance(model, OnlinePredictiveRegression):
        model.update(*([NEW] if "~" in str(model.summary()) else [NEW, NEW.y]))
        parts = []
    elif isinstance(model, predreg.AdaptiveConformal):
        model.update(NEW.shift(30, "D"))
        parts = []
    elif isinstance(model, predreg.ForecastResults):
        totals = model.predict_interval(NEW.shift(30, "D"), 0.2, cumulative=True)
        parts = [totals.upper, model.backtest.drop(columns="origin").to_numpy().ravel()]
    else:
        params = [] if model.params is None else model.params
        parts = [params]
        if "Training data" not in str(model.summary()):
            parts += [model.resid, np.nan_to_num(model.held_out_resid)]
    given = {"conditional": NEW} if "a matrix of" in str(model.summary()) else {}
    table = model.predict_interval(NEW.reset_index(drop=True), [0.2, 0.45], **given).summary_frame()
    return np.concatenate([table.to_numpy().ravel(), [model.nobs], *parts]).tolist()


if __name__ == "__main__":
    here = Path(__file__).parent
    kept = {file.stem for file in here.glob(f"format_{FORMAT_VERSION}*/*.predreg")}
    folder = here / f"format_{FORMAT_VERSION}_since_{predreg.__version__}"
    folder.mkdir(exist_ok=True)
    record = folder / "answers.json"
    found = json.loads(record.read_text()) if record.exists() else {}
    examples = models()
    for name, model in examples.items():
        if name not in kept:
            model.save(folder / f"{name}.predreg")
            found[name] = answers(model)
    for name in WITHOUT_DATA:
        if (file := folder / f"{name}_without_data.predreg").stem not in kept:
            examples[name].save(file, remove_data=True)
            found[file.stem] = answers(opened(file))
    record.write_text(json.dumps(found) + "\n")
