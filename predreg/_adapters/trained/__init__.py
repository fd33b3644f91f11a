"""Models that are trained already, for `conformalize`.

Such a model is never refitted. Its predictions become a column of X, which the estimator `Trained`
only reads, so the rest of predreg can treat it like any other model. calibration.py is the entry
point.
"""
