"""Models of statsmodels: reading a fit, predicting with it, and refitting it."""
