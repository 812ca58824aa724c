"""The singular value decomposition that the analysis uses."""

import numpy as np
import scipy.linalg


def svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the thin U, the singular values and Vᵀ.

    NumPy's divide-and-conquer driver fails on some finite matrices of nearly degenerate fits.
    """
    if not matrix.size:  # An older SciPy refuses these.
        return np.linalg.svd(matrix, full_matrices=False)
    return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
