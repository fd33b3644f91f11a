"""The batch methods, which turn held-out fits into prediction intervals.

A method never asks which estimator it has. jackknife.py gives the notation and the main formulas,
and calibration.py joins the parts.
"""
