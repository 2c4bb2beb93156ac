"""Calling an access scheme or a solver, which may be the user's, and checking its answers."""

import copy
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from emulator.errors import RunError
from emulator.network.access import ACCESS_SCHEMES, Access, Distortion, Fdma
from emulator.network.units import Floats
from emulator.plugins.loading import blamed_on, resolve
from optimizer import (
    SOLVER_NAMES,
    Allocation,
    Infeasible,
    OverBudget,
    RoundProblem,
    Solver,
    UploadTimes,
    check_allocation,
    finishes_by,
)

Given = TypeVar("Given")


def is_built_in(access: Access) -> bool:
    return type(access) in ACCESS_SCHEMES.values()


def make_solver(name: str, access: Access) -> Solver:
    """The user's solver if there is one, else the scheme's own way to allocate."""
    if is_built_in(access) and name in SOLVER_NAMES:
        return access.allocate
    key = "network.access" if name in SOLVER_NAMES else "optimizer.solver"
    allocate: Solver = access.allocate if name in SOLVER_NAMES else resolve(key, name, {})
    timing = access.upload_times if is_built_in(access) else partial(upload_times, access)

    def checked(problem: RoundProblem) -> Allocation:
        with blamed_on(key, RunError):
            try:
                answer = allocate(copy.deepcopy(problem))
                unlimited = problem.for_least_delay()  # a time limit is kept on the clock
                delay_s = check_allocation(unlimited, answer, timing, access.adds_signals)
                return replace(answer, delay_s=delay_s)
            except Infeasible as error:
                reason = str(error)
            except OverBudget as error:
                reason = f"in the answer of {key}, {error}"
        # A search for the most clients or the best η asks for rounds that it need not get.
        raise Infeasible(reason)

    return checked


def finish_times(access: Access, problem: RoundProblem) -> Floats:
    with blamed_on("network.access", RunError):
        return _each(
            "finish_s", access.finish_s(_lent(access, problem)), len(problem.clients), finite=False
        )


def in_time(access: Access, problem: RoundProblem, limit_s: float) -> np.ndarray:
    """Whether each client's `finish_times` is finite and within the limit."""
    if type(access) is Fdma:
        return finishes_by(problem, problem.bandwidth_hz / problem.select, limit_s)
    finish_s = finish_times(access, problem)
    return np.isfinite(finish_s) & (finish_s <= limit_s)


def upload_times(
    access: Access, problem: RoundProblem, allocation: Allocation, ready_s: Floats
) -> UploadTimes:
    if not problem.uplink_bits:
        return UploadTimes(ready_s, np.zeros_like(ready_s))
    with blamed_on("network.access", RunError):
        start_s, send_s = access.upload_times(*_lent(access, (problem, allocation, ready_s)))
        start_s, send_s = (
            _each("start_s", start_s, len(ready_s)),
            _each("send_s", send_s, len(ready_s)),
        )
        if (start_s < ready_s * (1 - 1e-9)).any():
            raise ValueError("an upload starts before its client has finished computing")
    return UploadTimes(start_s, send_s)


def distortion(access: Access, problem: RoundProblem, allocation: Allocation) -> Distortion | None:
    with blamed_on("network.access", RunError):
        if (found := access.distortion(*_lent(access, (problem, allocation)))) is None:
            return None
        amplitudes = _each("amplitudes", found.amplitudes, problem.select)
        return Distortion(amplitudes, float(_each("noise_std", found.noise_std, 1)[0]))


def _lent(access: Access, given: Given) -> Given:
    """What a user's code writes into its arguments must not reach the clock."""
    return given if is_built_in(access) else copy.deepcopy(given)


def _each(name: str, values: Floats | float, count: int, finite: bool = True) -> Floats:
    if np.iscomplexobj(values):
        raise ValueError(f"{name} must be real")
    array = np.asarray(values, float)
    if array.shape not in ((), (count,)):
        raise ValueError(f"{name} must have {count} entries, not shape {array.shape}")
    if not (array >= 0).all() or (finite and np.isinf(array).any()):
        raise ValueError(f"{name} must be {'finite and ' * finite}0 or more")
    return np.full(count, array)
