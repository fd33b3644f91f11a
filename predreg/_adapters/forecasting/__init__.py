"""Forecasting models: refitting the user's model to the start of its series, and forecasting."""
