"""The thresholds of Gibbs, Cherian and Candès by their definition. Nothing here imports predreg."""

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linprog

TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def thresholds(features, scores, new, alpha):
    """One linear programme for each new row. Its multipliers are the coefficients of the plane.

    HiGHS has absolute tolerances, so the scores and the columns are brought to a size of 1.
    """
    unit = np.abs(scores).max() or 1.0
    both = np.vstack([features, new])
    both = both - np.median(features, axis=0)
    sizes = np.abs(both).max(axis=0)
    both = np.column_stack([np.ones(len(both)), both / np.where(sizes > 0, sizes, 1)])
    old, new = both[: len(scores)], both[len(scores) :]
    return unit * np.array([_threshold(old, scores / unit, row, alpha) for row in new])


def _threshold(old, scores, row, alpha):
    # HiGHS often fails on redundant constraints, so they are replaced by independent ones.
    both = orth(np.vstack([old, row]), rcond=1e-12) * np.sqrt(len(old))
    old, row = both[:-1], both[-1]
    u = (1 - alpha) * (1 - 1e-7)
    bounds = (-alpha, 1 - alpha)
    found = linprog(-scores, A_eq=old.T, b_eq=-u * row, bounds=bounds, options=TOLERANCES)
    assert found.status in (0, 2), found.message
    return np.inf if found.status == 2 else -row @ found.eqlin.marginals
