"""A test of exchangeability that may be watched at every step."""

import math

import numpy as np

from predreg._core.types import Array

# The share of the capital that is redistributed at each step, and each bettor's ε.
_JUMP = 0.01
_STAKES = (-1.0, -0.5, 0.0, 0.5, 1.0)


def simple_jumper(p_values: Array) -> Array:
    """Return log₁₀ of Vovk's Simple Jumper martingale after each smoothed p-value.

    At each step, five bettors pool 1% of their capital and share it equally. Each then multiplies
    its capital by 1 + ε(p - 1/2), with its own ε. If the rows are exchangeable, the chance that the
    total ever reaches c is at most 1/c.
    """
    capital = [1 / len(_STAKES)] * len(_STAKES)
    logs = []
    total = 0.0
    for excess in (p_values - 0.5).tolist():
        capital = [
            ((1 - _JUMP) * own + _JUMP / len(_STAKES)) * (1 + stake * excess)
            for own, stake in zip(capital, _STAKES, strict=True)
        ]
        # The capital is rescaled to a total of 1 at each step, so that it cannot overflow.
        gain = sum(capital)
        capital = [own / gain for own in capital]
        total = total + math.log10(gain)
        logs.append(total)
    return np.array(logs)
