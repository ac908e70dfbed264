"""The multivariate normal likelihood, where each lane adds its own variances to one covariance."""

import numpy as np

from whaletrials.numerics.kernel import Array, kernel
from whaletrials.numerics.lanes import WIDTH, blocks, padded, spread
from whaletrials.numerics.vector_math import log


def gaussian_misfit(covariance: Array, extra: Array, residuals: Array) -> Array:
    """½ ln|V + Ω| + ½ r'(V + Ω)⁻¹r, by lane.

    Args:
        covariance: V, which every lane shares.
        extra: [datum, lane], the diagonal of Ω.
        residuals: [datum, lane], r.
    """
    matrix = np.ascontiguousarray(covariance, float)
    lanes = residuals.shape[1]
    return _factorised(matrix, padded(extra), padded(residuals))[:lanes]


@kernel
def _factorised(covariance: Array, extra: Array, residuals: Array) -> Array:
    """By Cholesky in each lane. With the residuals as one more row, that row becomes L⁻¹r."""
    size, lanes = residuals.shape
    misfits = np.empty(lanes)
    factor = np.empty((size + 1, size, WIDTH))  # One block's, used again for the next.
    for lane in blocks(lanes):
        for slot in blocks(WIDTH):  # Just once: it gives the index of that block.
            misfit = spread(0.0)
            for column in range(size):
                over_diagonal = spread(0.0)
                for row in range(column, size + 1):
                    value = (
                        spread(covariance[row, column]) if row < size else residuals[column, lane]
                    )
                    for earlier in range(column):
                        value -= factor[row, earlier, slot] * factor[column, earlier, slot]
                    if row == column:
                        over_diagonal = 1.0 / np.sqrt(value + extra[column, lane])
                    factor[row, column, slot] = value * over_diagonal
                standardised = factor[size, column, slot]
                misfit += 0.5 * standardised * standardised - log(over_diagonal)
            misfits[lane] = misfit
    return misfits
