"""The factorisation of a design matrix on which the linear fits are built.

Let z be a row of the design, with its intercept, and let G = Z'Z be the Gram matrix. The
factorisation maps each row to r *whitened coordinates* w, where r is the rank of Z. In these
coordinates the Gram matrix is the identity. A leverage is then ‖w‖², and the least-squares
coefficients are Σ wᵢyᵢ.

The map comes from a Cholesky factor if the scaled columns are well conditioned, and otherwise from
the SVD, which is slower but also handles collinear columns.
"""

from dataclasses import dataclass

import numpy as np

from predreg._core import coarse
from predreg._core.affine import Affine, less_origin
from predreg._core.blocks import BLOCK, blocks, row_norms
from predreg._core.shortest import NullSpace, direction_tolerance, right_inverse
from predreg._core.types import EPS, Array, Mask

# The largest condition number of the scaled Gram matrix for which Cholesky is used. Cholesky loses
# this factor of accuracy, whereas the SVD loses only its square root.
_CHOLESKY_CONDITION = 1e4
# The relative error allowed for in the data, such as that from writing 15 digits to a file.
_DATA_ERROR = 64 * EPS
# On scaled columns, an entry of a direction below this relative size counts as rounding error.
NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Span:
    """The affine span of the rows of a design that lacks full column rank.

    The training rows do not determine the prediction for a new row outside this span.

    Attributes
    ----------
    basis : Affine
        The map from a row to its r whitened coordinates.
    loadings : (r, p) array
        The map from those coordinates back to row - basis.origin.
    relative, absolute : (p,) arrays
        The rounding error of that round trip in each column is at most relative *
        ‖coordinates‖ + absolute.
    """

    basis: Affine
    loadings: Array
    relative: Array
    absolute: Array

    def departure(self, X: Array) -> tuple[Array, Mask]:
        """Return the part of each row that is orthogonal to the span, and a mask of rows outside.

        A row counts as outside only if that part exceeds rounding error. For the other rows the
        part is returned as 0.
        """
        coordinates = self.basis(X)
        rest = X - self.basis.origin - coordinates @ self.loadings
        error = row_norms(coordinates)[:, None] * self.relative + self.absolute
        outside = np.asarray((np.abs(rest) > error).any(axis=1))
        return rest * outside[:, None], outside

    def dropped(self, X: Array, scale: Array) -> float:
        """Return the largest share of a training column's norm that was treated as rounding error.

        `X` is the training design, and `scale` holds the norms of its centred columns.
        """
        rest = X - self.basis.origin - self.basis(X) @ self.loadings
        live = scale > self.absolute
        return float((row_norms(rest.T)[live] / scale[live]).max(initial=0.0))


@dataclass(frozen=True)
class Factorisation:
    """Whitened coordinates w = basis(x), with w₁·w₂ = z₁'G⁺z₂ for the (penalised) Gram matrix G.

    Attributes
    ----------
    basis : Affine
        The map from a row to its r coordinates, which include one for the intercept.
    rows : (n, r) array
        The coordinates of the training rows.
    scale : (p,) array
        The norms of the centred columns.
    span : Span or None
        The span of the training rows, or None if the columns are independent.
    """

    basis: Affine
    rows: Array
    scale: Array
    span: Span | None

    def penalised(self, ridge: float, weights: Array | None = None) -> "Factorisation":
        """Return the factorisation for G = Z'WZ + ridge·I, where W holds the `weights`.

        The intercept is not penalised, and the coefficients stay within the span of the rows.
        """
        if weights is None and not ridge:
            return self
        root = np.eye(self.rows.shape[1])
        if weights is not None and len(root):
            values, vectors = np.linalg.eigh(self.rows.T @ (weights[:, None] * self.rows))
            # Zero weights can make the matrix singular, so its eigenvalues are kept above 0.
            root = np.sqrt(np.maximum(values, 1e-14 * values[-1] + 1e-300))[:, None] * vectors.T
        turn = np.linalg.inv(triangular(np.vstack([root, np.sqrt(ridge) * self.basis.matrix])))
        return Factorisation(self.basis.then(turn), self.rows @ turn, self.scale, self.span)


def triangular(matrix: Array) -> Array:
    """Return R of a QR factorisation. Large rows go first, which keeps the small ones accurate."""
    if not matrix.shape[1]:
        return np.empty((0, 0))
    return np.asarray(np.linalg.qr(matrix[np.argsort(-row_norms(matrix))], mode="r"))


def factorise(X: Array, intercept: bool, weights: Array | None = None) -> Factorisation:
    """Factorise a design. `X` has no column of ones; `intercept` says whether to add one.

    If columns are collinear, coefficients built on the result are those of minimum norm. With
    `weights`, each of the result's `rows` is multiplied by the square root of its weight.
    """
    n, p = X.shape
    origin = coarse.typical(X) if intercept else np.zeros(p)
    if (
        n * p > 8 * BLOCK
        and n > 20 * p
        and (quick := _in_two_passes(X, origin, intercept, weights))
    ):
        return quick
    store = np.empty((n, p + intercept))
    centred = store[:, :p]
    np.subtract(X, origin, out=centred)
    root, total = (1.0, n) if weights is None else (np.sqrt(weights), weights.sum())
    mean = np.zeros(p)
    if intercept:
        mean = (np.ones(n) if weights is None else weights) @ centred / total
        centred -= mean
    if weights is not None:
        centred *= np.reshape(root, (n, 1))
    factors = factorise_centred(centred, origin, mean, n, intercept, store, total)
    if intercept:
        factors.rows[:, -1] = root / np.sqrt(total)
    return factors


def _in_two_passes(
    X: Array, origin: Array, intercept: bool, weights: Array | None
) -> Factorisation | None:
    """Factorise a tall design block by block, without making a centred copy of it.

    The first pass sums the Gram matrix, and the second computes the coordinates. Return None if the
    design is not well enough conditioned for this.
    """
    n, p = X.shape
    root, total = (None, n) if weights is None else (np.sqrt(weights), weights.sum())
    if intercept:
        # Move the origin close to the mean, so that centring the Gram matrix loses no digits.
        origin = origin + (X[:: n // 512 + 1] - origin).mean(axis=0)
    gram = np.zeros((p, p))
    sums = np.zeros(p)
    for block, rows in less_origin(X, origin):
        if root is not None:
            rows *= root[block, None]
        gram += rows.T @ rows
        sums += (np.ones(len(rows)) if root is None else root[block]) @ rows
    mean = sums / total * intercept
    gram -= total * np.outer(mean, mean)
    scale = np.sqrt(np.maximum(np.diag(gram), 0.0))
    least = np.sqrt(total) * (np.abs(mean) + _DATA_ERROR * np.abs(origin))
    if not (scale > least).all() or (inverse := _by_cholesky(gram, scale)) is None:
        return None
    basis = _basis(origin, mean, inverse, intercept, total)
    coordinates = basis(X)
    if root is not None:
        coordinates *= root[:, None]
    return Factorisation(basis, coordinates, scale, None)


def _basis(origin: Array, mean: Array, inverse: Array, intercept: bool, total: float) -> Affine:
    """Return the map x ↦ (x - origin - mean) @ inverse, plus a coordinate for any intercept.

    That last coordinate is the constant 1/√total, where `total` is the sum of the weights.
    """
    if not intercept:
        return Affine(origin, inverse, -mean @ inverse)
    matrix = np.column_stack([inverse, np.zeros(len(inverse))])
    return Affine(origin, matrix, np.append(-mean @ inverse, 1 / np.sqrt(total)))


def factorise_centred(
    centred: Array,
    origin: Array,
    mean: Array,
    n: int,
    intercept: bool,
    store: Array,
    total_weight: float,
) -> Factorisation:
    """Factorise a design of n rows whose columns have been centred at origin + mean.

    `centred` can be any matrix with the same Gram matrix as those columns, such as their triangular
    factor. `total_weight` is the sum of the rows' weights, or n without weights.

    `store` is space for the result's `rows`. It has as many rows as `centred` and p + intercept
    columns, and the two may share memory. The caller must fill in the intercept's column of the
    result's `rows`.
    """
    gram = centred.T @ centred if n > centred.shape[1] else None
    scale = row_norms(centred.T) if gram is None else np.sqrt(np.diag(gram))
    noise = _DATA_ERROR * np.sqrt(total_weight) * (np.abs(origin) + np.abs(mean))
    # A column that varies by no more than its rounding error counts as constant.
    live = scale > noise
    inverse = _by_cholesky(gram, scale) if gram is not None and live.all() else None
    if inverse is not None:
        loadings = None
        rows = store
        for block in blocks(*centred.shape):
            rows[block, : len(live)] = centred[block] @ inverse
    else:
        left, inverse, loadings = _by_svd(centred, scale, noise, live, n - intercept)
        rows = np.column_stack([left, np.zeros((len(left), int(intercept)))])

    basis = _basis(origin, mean, inverse, intercept, total_weight)
    if loadings is None or len(loadings) == len(live):
        return Factorisation(basis, rows, scale, None)
    if intercept:
        loadings = np.vstack([loadings, np.sqrt(total_weight) * mean])
    slack = 1e-8 if intercept else 1e-8 * _varying_share(centred, scale) + 1e-12
    relative = (slack + (noise[live] / scale[live]).max(initial=0.0)) * scale
    return Factorisation(basis, rows, scale, Span(basis, loadings, relative, noise))


def _varying_share(X: Array, scale: Array) -> Array:
    """Return the share of each column's norm that comes from variation and not from its offset.

    Without an intercept, the span's tolerance is multiplied by this share. Otherwise a large offset
    would hide a row's departure from the span. A constant column gets the largest share of any
    column.
    """
    share = row_norms((X - X[0]).T) / np.maximum(scale, 1e-300)
    return np.minimum(np.where(share > 0, share, share.max(initial=0.0)), 1.0)


def _by_cholesky(gram: Array, scale: Array) -> Array | None:
    """Return T with T'·gram·T = I, or None if the scaled columns are too ill conditioned."""
    if not len(scale):
        return gram
    scaled = gram / np.outer(scale, scale)
    values = np.linalg.eigvalsh(scaled)
    if values[0] * _CHOLESKY_CONDITION < values[-1]:
        return None
    return np.asarray(np.linalg.inv(np.linalg.cholesky(scaled)).T / scale[:, None])


def _by_svd(
    centred: Array, scale: Array, noise: Array, live: Mask, most: int
) -> tuple[Array, Array, Array]:
    """Return (U, T, B), where centred = UB, U is orthonormal and T is the pseudo-inverse of B.

    `scale` and `noise` hold each column's norm and its rounding error. `live` marks the columns
    that are not constant, and `most` is the largest possible rank.

    The rank is decided on scaled columns, so that it does not depend on units. A direction is
    dropped when the rounding error of the data, or of the SVD, could explain all of it.
    """
    n, p = centred.shape
    if not (live.any() and most):
        return np.empty((n, 0)), np.empty((p, 0)), np.empty((0, p))
    norms = scale[live]
    left, values, right = np.linalg.svd(centred[:, live] / norms, full_matrices=False)
    error = np.abs(right) @ (noise[live] / norms) + _DATA_ERROR * np.sqrt(max(n, p)) * values[0]
    kept = (values > error) & (np.arange(len(values)) < most)
    part = values[kept, None] * right[kept] * norms
    tolerance = direction_tolerance(values[kept], noise[live] / norms)
    if len(values) < len(norms):
        pseudo = right_inverse(right[kept].T, norms, tolerance) / values[kept]
    else:
        pseudo = right[kept].T / values[kept] / norms[:, None]
        if not kept.all():
            pseudo = NullSpace.of(right[~kept].T, norms, tolerance).shortened(pseudo)
    inverse = np.zeros((p, len(part)))
    loadings = np.zeros((len(part), p))
    inverse[live] = pseudo
    loadings[:, live] = part
    return left[:, kept], inverse, loadings
