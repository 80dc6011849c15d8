"""Leave-one-out ridge regression for thousands of both rows and inputs, or for groups of rows.

At that size an eigendecomposition takes longer than a Cholesky factor for each of a few penalties,
and several times their memory.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, get_lapack_funcs

from plants_lightning.distributed import Mapper
from plants_lightning.progress import tracked

Groups = Sequence[np.ndarray]
"""The rows of each group that has more than one."""
_FIRST_STRIDE = 3
_MOST_CONDITION_IN_FLOAT32 = 5e5


class Solution(NamedTuple):
    """At one penalty, the (n, targets) weights of the rows and their leave-one-out residuals."""

    duals: np.ndarray
    residuals: np.ndarray


def best_solution(
    gram: np.ndarray, y: np.ndarray, penalties: np.ndarray, mapper: Mapper, groups: Groups
) -> tuple[int, Solution]:
    """The place of the best of the rising `penalties`, and its solution.

    Every third is tried, and then the neighbours of the best of those.

    Args:
        gram: (n, n), the dot products of the centred rows.
        y: (n, targets), centred.
        penalties: On the squared weights.
        mapper: `shared_map` shares the penalties among ranks.
        groups: The rows that are left out together.
    """
    solutions: dict[int, Solution] = {}

    def best_after_trying(places: list[int]) -> int:
        new = [place for place in places if 0 <= place < len(penalties) and place not in solutions]
        solved = mapper(lambda place: _solve(gram, y, penalties[place], groups), new)
        solutions.update(zip(new, tracked(solved, len(new), "Fitting a ridge"), strict=True))
        return min(solutions, key=lambda place: np.square(solutions[place].residuals).sum())

    first = min(1, len(penalties) - 1)
    best = best_after_trying(list(range(first, len(penalties), _FIRST_STRIDE)))
    best = best_after_trying([best - 1, best + 1])
    return best, solutions[best]


def _solve(gram: np.ndarray, y: np.ndarray, penalty: float, groups: Groups) -> Solution:
    is_well_conditioned = np.trace(gram) <= _MOST_CONDITION_IN_FLOAT32 * penalty
    # In Fortran's order, which a symmetric matrix gets by transposing, LAPACK works in place.
    matrix = gram.astype(gram.dtype if is_well_conditioned else np.float64).T
    matrix[np.diag_indices_from(matrix)] += penalty
    factor = cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
    duals = cho_solve((factor, True), y.astype(factor.dtype), check_finite=False)
    (invert,) = get_lapack_funcs(["trtri"], [factor])
    inverse, _ = invert(factor, lower=True, overwrite_c=True)
    inverse_diagonal = np.einsum("ij,ij->j", inverse, inverse)
    # The intercept adds 1 / n to each row's leverage.
    free_share = penalty * inverse_diagonal - 1 / len(y)
    residuals = penalty * duals / free_share[:, None]
    for rows in groups:
        columns = inverse[:, rows].astype(np.float64)
        free_shares = penalty * columns.T @ columns - 1 / len(y)
        residuals[rows] = np.linalg.solve(free_shares, penalty * duals[rows])
    return Solution(duals, residuals)
