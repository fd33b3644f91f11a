"""One coordinate W of a point that is uniform on a sphere, with (W + 1)/2 ~ Beta(a, a)."""

from functools import cached_property

import numpy as np

from predreg._core.types import Array

# Nodes on each side of 0, and the terms of the series at each. Together they reach rounding error.
_NODES = 128
_TERMS = 9


class Coordinate:
    """W for the unit sphere in `dimension` ≥ 2 dimensions, so that a = (dimension - 1)/2."""

    def __init__(self, dimension: int) -> None:
        self._df = dimension - 1
        # Eight standard deviations, but clear of ±1, where the series stop converging.
        self._step = min(8 / np.sqrt(dimension), 0.8) / _NODES

    def tail(self, w: Array) -> Array:
        """P(W ≥ w). A Taylor series at the nearest node is several times faster than SciPy."""
        place = np.clip(w / self._step, -_NODES - 1, _NODES + 1)
        node = np.rint(place)
        place -= node
        series = self._series.take(node.astype(np.intp) + _NODES, axis=1, mode="clip")
        result: Array = series[0]
        for coefficient in series[1:]:
            result *= place
            result += coefficient
        if (far := np.abs(node) > _NODES).any():
            result[far] = self._by_student(w[far])
        return result

    def _by_student(self, w: Array) -> Array:
        from scipy.special import stdtr

        w = np.clip(w, -1.0, 1.0)
        return np.asarray(stdtr(self._df, -w * np.sqrt(self._df / (1 - w * w + 1e-200))))

    @cached_property
    def _series(self) -> Array:
        """The tail's coefficients at each node, in units of the step, the highest power first.

        The density f solves (1 - w²)f' = -(df - 2)wf, which gives each of its coefficients from
        the two before.
        """
        from scipy.special import beta

        step = self._step
        power = self._df - 2
        w = step * np.arange(-_NODES, _NODES + 1)
        near = step * w / (1 - w * w)
        far = step**2 / (1 - w * w)
        before = 0 * w
        term = step * np.exp(power / 2 * np.log1p(-w * w)) / beta(0.5, self._df / 2)
        series = [self._by_student(w)]
        for j in range(_TERMS):
            series.append(term / -(j + 1))
            following = (2 * j - power) * near * term + (j - 1 - power) * far * before
            before = term
            term = following / (j + 1)
        return np.array(series[::-1])
