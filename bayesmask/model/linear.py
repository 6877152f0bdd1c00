"""The linear algebra that the checks of identifiability share."""

import numpy as np

TINY = 1e-5  # an element of a unit vector below this is rounding error


def null_space(matrix: np.ndarray) -> np.ndarray:
    """An orthonormal basis, as columns, of the vectors that a matrix of ordinary-sized numbers sends to 0."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, singular, right = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return right[(singular > 1e-7).sum() :].T
