"""The distribution of one coordinate W of a point that is uniform on a sphere.

It is given by (W + 1)/2 ~ Beta(a, a). The IID-Gauss predictor needs its tail probability for every
old row at every trial response, so that has to be fast.
"""

from functools import cached_property

import numpy as np

from predreg._core.types import Array

# The number of nodes on each side of 0, and of terms in the Taylor series at each node. Together
# they make the series accurate to rounding error.
_NODES = 128
_TERMS = 9


class Coordinate:
    """W for the unit sphere in `dimension` ≥ 2 dimensions, for which a = (dimension - 1)/2."""

    def __init__(self, dimension: int) -> None:
        self._df = dimension - 1
        # The nodes reach out to eight standard deviations. They stay clear of ±1, where the series
        # stop converging.
        self._step = min(8 / np.sqrt(dimension), 0.8) / _NODES

    def tail(self, w: Array) -> Array:
        """Return P(W ≥ w).

        It uses the Taylor series at the nearest node, which is several times faster than SciPy.
        SciPy is used only beyond the last node.
        """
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
        """Return P(W ≥ w) from SciPy, since W·√(df / (1 - W²)) has Student's t distribution."""
        from scipy.special import stdtr

        w = np.clip(w, -1.0, 1.0)
        return np.asarray(stdtr(self._df, -w * np.sqrt(self._df / (1 - w * w + 1e-200))))

    @cached_property
    def _series(self) -> Array:
        """The Taylor coefficients of the tail probability, with a column for each node.

        The highest power comes first, and the variable is the distance from the node in steps. The
        density f solves (1 - w²)f' = -(df - 2)wf, which gives each of its coefficients from the two
        before it.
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
