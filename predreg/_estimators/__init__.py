"""Regression algorithms, which turn arrays into a fit and its held-out fits.

An estimator never knows which conformal method will use its fits. Start reading at base.py.
"""
