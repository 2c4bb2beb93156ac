"""Vectorised building blocks shared by the per-client searches."""

from collections.abc import Callable

import numpy as np

from optimizer.problem import Floats, Indices, RoundProblem

# The temporaries of this many clients stay in the cache, which keeps time linear in their number.
BLOCK_CLIENTS = 8192
NEWTON_STEPS = 60
# Convergence is quadratic: after a step this small, the error is at the level of rounding.
LAST_STEP = 1e-7


def in_blocks(
    function: Callable[[RoundProblem, Floats], tuple[Floats, ...]],
    problem: RoundProblem,
    argument: float | Floats,
) -> tuple[Floats, ...]:
    """Apply a per-client `function` to each block of clients and join its results."""
    count = len(problem.clients)
    values = np.full(count, argument, dtype=np.float64)
    if count <= BLOCK_CLIENTS:
        return function(problem, values)
    blocks = [slice(start, start + BLOCK_CLIENTS) for start in range(0, count, BLOCK_CLIENTS)]
    results = [function(problem.among(block), values[block]) for block in blocks]
    return tuple(np.concatenate(column) for column in zip(*results, strict=True))


def newton(log_step: Callable[[Floats], Floats], start: Floats) -> Floats:
    """Positive roots, given the Newton step of their logarithms."""
    root = start
    for _ in range(NEWTON_STEPS):
        step = log_step(root)
        root = root * np.exp(step)
        if not (np.abs(step) > LAST_STEP).any():
            break
    return root


def smallest(values: Floats, count: int) -> Indices:
    """Ascending indices of the `count` smallest values, in linear time. Ties go to the first."""
    if count == len(values):
        return np.arange(count)
    threshold = nth_smallest(values, count)
    chosen = values < threshold
    chosen[np.flatnonzero(values == threshold)[: count - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen)


def nth_smallest(values: Floats, rank: int) -> float:
    """The value at `rank`, counting from 1."""
    return float(np.partition(values, rank - 1)[rank - 1])
