"""The multivariate normal likelihood, where each lane adds its own variances to one covariance."""

import numpy as np

from whaletrials.numerics.kernel import Array, kernel
from whaletrials.numerics.lanes import WIDTH, blocks, padded, spread
from whaletrials.numerics.vector_math import log


def gaussian_misfit(covariance: Array, extra: Array, residuals: Array) -> Array:
    """½ ln|V + Ω| + ½ r'(V + Ω)⁻¹r by lane, for residuals[i, lane] and a diagonal extra[i, lane]."""
    matrix = np.ascontiguousarray(covariance, float)
    return _factorised(matrix, padded(extra), padded(residuals))[: residuals.shape[1]]


@kernel
def _factorised(covariance: Array, extra: Array, residuals: Array) -> Array:
    """½ ln|V + Ω| + ½ r'(V + Ω)⁻¹r, by Cholesky in each lane, with the residuals as one more row."""
    size, lanes = residuals.shape
    out, factor = np.empty(lanes), np.empty((size + 1, size, WIDTH))
    for lane in blocks(lanes):
        for own in blocks(WIDTH):
            total = spread(0.0)
            for j in range(size):
                inverse = spread(0.0)
                for i in range(j, size + 1):
                    value = residuals[j, lane] if i == size else spread(covariance[i, j])
                    for k in range(j):
                        value -= factor[i, k, own] * factor[j, k, own]
                    if i == j:
                        inverse = 1.0 / np.sqrt(value + extra[j, lane])
                    factor[i, j, own] = value * inverse
                total += 0.5 * factor[size, j, own] * factor[size, j, own] - log(inverse)
            out[lane] = total
    return out
