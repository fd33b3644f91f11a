"""The classical prediction interval of ordinary least squares, as statsmodels computes it."""

import numpy as np

from predreg._core.types import Array
from predreg._estimators.sample import Rows, Sample


def ols_interval(sample: Sample, new: Rows, alpha: float) -> tuple[Array, Array]:
    """Return the predictions at the new rows, and an (m, 2) array of their bounds.

    A missing value is replaced by its column's mean in the sample. The bounds are infinite if the
    fit has no residual degrees of freedom.
    """
    import statsmodels.api as sm

    centre = np.nanmean(sample.rows.X, axis=0)

    def columns(rows: Rows) -> Array:
        X = np.where(np.isnan(rows.X), centre, rows.X)
        return np.column_stack([np.ones(len(X)), X - centre]) if sample.intercept else X

    fit = sm.OLS(sample.net_y, columns(sample.rows)).fit()
    offset = new.plus_offset(np.zeros(len(new)))
    bounds = np.tile([-np.inf, np.inf], (len(new), 1))
    if fit.df_resid > 0:
        bounds = fit.get_prediction(columns(new)).conf_int(obs=True, alpha=alpha)
    return fit.predict(columns(new)) + offset, bounds + offset[:, None]
