"""Reading a statsmodels fit, predicting with it, and refitting it."""
