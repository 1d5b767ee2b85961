"""Dense linear algebra on stacks of matrices. A singular matrix gives NaN, not an error."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from solvers.interface.arrays import Array

_MAX_NUMPY_ROWS = 14  # rows up to which NumPy's loop over LAPACK is the quickest
_MAX_LAPACK_ROWS = 48
_BACKWARD_ERROR = 1e-13


def inverse(matrix: Array, *, dominant: bool = False) -> Array:
    """Invert matrices [..., n, n]; `dominant` says that they are unlikely to need pivoting.

    Large matrices are inverted by blocks, through Schur complements, which runs at the speed of
    matrix products and several times LAPACK's. That does not pivot between the blocks, so a result
    that fails to solve a trial system is replaced by LAPACK's.
    """
    n = matrix.shape[-1]
    if n <= (_MAX_NUMPY_ROWS if dominant else _MAX_LAPACK_ROWS):
        return _lu_inverse(matrix)
    if not dominant and (pivots := _needs_pivoting(matrix)).any():
        result = np.empty(matrix.shape, matrix.dtype)
        result[pivots] = _lu_inverse(matrix[pivots])
        if not pivots.all():
            result[~pivots] = inverse(matrix[~pivots])
        return result
    with np.errstate(all="ignore"):
        leaf = _MAX_LAPACK_ROWS if n > _MAX_LAPACK_ROWS else _MAX_NUMPY_ROWS
        result = _block_inverse(matrix, leaf)
        b = np.cos(np.arange(n))[:, None]
        x = result @ b
        accurate = np.abs(matrix @ x - b) <= _BACKWARD_ERROR * (np.abs(matrix) @ np.abs(x))
    if not accurate.all():
        inaccurate = ~accurate.all(axis=(-2, -1))
        result[inaccurate] = _lu_inverse(matrix[inaccurate])
    return result


def solve(matrix: Array, columns: Array) -> Array:
    """Solve matrix X = columns, for matrices [..., n, n] and columns [..., n, k]."""
    n = matrix.shape[-1]
    if 4 * columns.shape[-1] > n > _MAX_LAPACK_ROWS:  # products outrun LAPACK's triangular solves
        return inverse(matrix) @ columns
    return _nan_where_singular(lambda regular: np.linalg.solve(regular, columns), matrix)


def _needs_pivoting(matrix: Array) -> Array:
    """Which matrices have an empty row or column in their leading block, as sparse ones may."""
    half = matrix.shape[-1] // 2
    filled = matrix[..., :half, :half] != 0
    return ~(filled.any(axis=-1) & filled.any(axis=-2)).all(axis=-1)


def _nan_where_singular(method: Callable[[Array], Array], matrix: Array) -> Array:
    """Apply `method` to the regular matrices; NumPy would refuse all for a singular one."""
    try:
        return method(matrix)
    except np.linalg.LinAlgError:
        with np.errstate(all="ignore"):
            singular = ~np.isfinite(np.linalg.slogdet(matrix).logabsdet)[..., None, None]
        result = method(np.where(singular, np.eye(matrix.shape[-1]), matrix))
        return np.where(singular, np.nan, result)


def _block_inverse(matrix: Array, leaf: int) -> Array:
    if (n := matrix.shape[-1]) <= leaf:
        return _lu_inverse(matrix)
    one, two = slice(n // 2), slice(n // 2, None)
    first = _block_inverse(matrix[..., one, one], leaf)
    right = first @ matrix[..., one, two]
    left = matrix[..., two, one] @ first
    result = np.empty(matrix.shape, matrix.dtype)
    second = _block_inverse(matrix[..., two, two] - matrix[..., two, one] @ right, leaf)
    result[..., two, two] = second
    np.negative(second, out=second)
    np.matmul(second, left, out=result[..., two, one])
    np.matmul(right, second, out=result[..., one, two])
    np.subtract(first, right @ result[..., two, one], out=result[..., one, one])
    return result


def _lu_inverse(matrix: Array) -> Array:
    if (n := matrix.shape[-1]) <= _MAX_NUMPY_ROWS:
        return _nan_where_singular(np.linalg.inv, matrix)
    factorise, invert = lapack.get_lapack_funcs(("getrf", "getri"), (matrix,))
    result = np.empty(matrix.shape, matrix.dtype)
    for source, target in zip(matrix.reshape(-1, n, n), result.reshape(-1, n, n), strict=True):
        lu, pivots, singular = factorise(source.T)  # column-major, so this needs no reordering
        target[...] = np.nan if singular else invert(lu, pivots, 64 * n, True)[0].T
    return result


def plus_identity(matrix: Array, multiple: complex | Array = 1.0) -> Array:
    """Add a multiple [..., n] of the identity to `matrix`, in place."""
    np.einsum("...ii->...i", matrix)[...] += multiple
    return matrix


def diagonal(matrix: Array) -> Array:
    """The diagonals of [..., n, n]."""
    return matrix.diagonal(0, -2, -1)


def norms(matrices: Array) -> Array:
    """The Frobenius norms of [draw, n, m], which bound the spectral radii."""
    flat = matrices.reshape(len(matrices), matrices.shape[1] * matrices.shape[2])
    return np.sqrt(np.vecdot(flat, flat))


def square_root(covariance: Array, units: Array | float = 1.0) -> Array:
    """Find R with R R' = covariance, for one matrix of variables measured in `units`.

    R is the symmetric square root in the original units, which suits singular matrices and varies
    smoothly with the parameters. Where those units would lose a variance to rounding, R is the root
    of the correlation matrix, rescaled and rotated as near to the symmetric root as possible.
    """
    variance = np.maximum(covariance.diagonal(), 0)
    if np.count_nonzero(covariance) == np.count_nonzero(covariance.diagonal()):
        return np.diag(np.sqrt(variance))
    scale = np.broadcast_to(units, variance.shape)[:, None]
    root = _symmetric_root(scale * covariance * scale.T) / scale
    error = np.abs(np.vecdot(root, root) - variance)
    if (error <= 1e-6 * variance + 1e-24 * variance.max()).all():
        return root
    sd = np.where(variance > 0, np.sqrt(variance), 1.0)[:, None]
    root = sd * _symmetric_root(np.clip(covariance / (sd * sd.T), -1, 1))
    left, _, right = np.linalg.svd(scale * root)
    return root @ (left @ right).T


def _symmetric_root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    values[values < 1e-14 * values.max()] = 0  # the root would magnify this rounding error
    return (vectors * np.sqrt(values)) @ vectors.T


def semidefinite_cholesky(covariance: Array) -> Array:
    """Cholesky's lower factor L of L L' = covariance, for matrices that may be singular.

    A variable that is a combination of those before it gets a column of zeros.
    """
    root = np.zeros(covariance.shape)
    remainder = covariance.copy()
    for i in range(covariance.shape[-1]):
        pivot = remainder[..., i, i]
        pivot = np.where(pivot > 1e-12 * covariance[..., i, i], pivot, np.inf)
        column = root[..., i:, i] = remainder[..., i:, i] / np.sqrt(pivot)[..., None]
        if column[..., 1:].any():
            remainder[..., i:, i:] -= column[..., :, None] * column[..., None, :]
    return root


def is_covariance(matrices: Array) -> Array:
    """Which of [..., n, n] are symmetric and positive semi-definite, whatever their units."""
    sd = np.sqrt(np.abs(diagonal(matrices)))
    sd = np.where(sd > 0, sd, 1.0)
    correlation = np.nan_to_num(matrices / (sd[..., :, None] * sd[..., None, :]), False, -2, -2, -2)
    symmetric = (np.abs(correlation - correlation.mT) < 1e-10).all(axis=(-2, -1))
    return symmetric & (np.linalg.eigvalsh(correlation)[..., 0] > -1e-10)
