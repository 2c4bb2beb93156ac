"""Every scheme and objective from its equations, and SLSQP's optimum. No code of the solvers."""

import math

import numpy as np
from scipy.optimize import minimize

from tests.optimizer.judge import least_downlink, send_s


def uplink(problem, access, c, band, power, cpu):
    """Its length, and each client's energy."""
    bits, whole, noise = problem.uplink_bits, problem.bandwidth_hz, problem.noise_w_per_hz
    if access == "noma":
        weakest = np.sort(power * c.gain).cumsum()
        sending = send_s(bits * np.arange(1, len(cpu) + 1), whole, weakest, 1, noise).max()
    else:
        sending = send_s(bits, band if access == "fdma" else whole, power, c.gain, noise)
    computing = c.cycles / cpu
    length = (computing + sending).max() if access == "fdma" else computing.max() + np.sum(sending)
    return length, power * sending + c.capacitance * c.cycles * cpu**2


def cost(problem, delay, energy):
    return delay if problem.objective == "delay" else energy + problem.joules_per_second * delay


def judged_cost(problem, access, answer):
    c, slack = problem.clients.take(answer.selected), 1 + 1e-6
    assert len(set(answer.selected)) == problem.select
    band, power, cpu = answer.bandwidth_hz, answer.power_w, answer.cpu_hz
    assert band.sum() <= problem.bandwidth_hz * slack or access != "fdma"
    assert (power * slack >= c.min_power_w).all() and (power <= c.max_power_w * slack).all()
    assert (cpu * slack >= c.min_cpu_hz).all() and (cpu <= c.max_cpu_hz * slack).all()
    length, energy = uplink(problem, access, c, band, power, cpu)
    assert (energy <= c.energy_budget_j * slack).all()
    delay = length + least_downlink(problem, c.gain.min())
    assert math.isclose(answer.delay_s, delay, rel_tol=1e-6)
    assert delay <= problem.time_limit_s * slack
    return cost(problem, delay, energy.sum())


def slsqp_cost(problem, access, answer, rng):
    """The least that it finds for the answer's clients, from a start well away from the answer."""
    c, n = problem.clients.take(answer.selected), problem.select
    bits, whole, noise = problem.uplink_bits, problem.bandwidth_hz, problem.noise_w_per_hz
    downlink = least_downlink(problem, c.gain.min())
    subsets = np.array([[(mask >> k) & 1 for k in range(n)] for mask in range(1, 2**n)])

    def parts(x):
        """x: the logarithms of the uplink's two phases, then of the bands, powers and CPU rates."""
        (first, second), (band, power, cpu) = np.exp(x[:2]), np.exp(x[2:].reshape(3, n))
        sending = send_s(bits, band if access == "fdma" else whole, power, c.gain, noise)
        if access == "fdma":
            ratios, delay = [first / (c.cycles / cpu + sending), [whole / band.sum()]], first
        else:
            need = send_s(bits * subsets.sum(1), whole, subsets @ (power * c.gain), 1, noise)
            need, sending = (need, second) if access == "noma" else ([sending.sum()], sending)
            ratios, delay = [first * cpu / c.cycles, second / np.array(need)], first + second
        energy = power * sending + c.capacitance * c.cycles * cpu**2
        ratios += [c.energy_budget_j / energy, [min(problem.time_limit_s / (delay + downlink), 9)]]
        return np.log(cost(problem, delay + downlink, energy.sum())), np.log(np.concatenate(ratios))

    given = [[answer.delay_s] * 2, answer.bandwidth_hz, answer.power_w, answer.cpu_hz]
    x = np.log(np.concatenate(given))
    low, high = x - 20, x + 20
    low[2 + n :] = np.maximum(low[2 + n :], np.log(np.r_[c.min_power_w, c.min_cpu_hz] + 1e-300))
    high[2 + n :] = np.log(np.r_[c.max_power_w, c.max_cpu_hz])
    low, least = np.minimum(low, high), math.inf
    x = np.clip(x + rng.normal(0, 0.5, len(x)), low, high)
    for _ in range(3):
        x = minimize(
            lambda x: parts(x)[0],
            x,
            method="SLSQP",
            bounds=list(zip(low, high, strict=True)),
            constraints={"type": "ineq", "fun": lambda x: parts(x)[1]},
            options={"ftol": 1e-11, "maxiter": 200},
        ).x
        if parts(x)[1].min() > -1e-8:
            least = min(least, math.exp(parts(x)[0]))
    return least
