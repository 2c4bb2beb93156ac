"""The model's equations and a brute-force optimum, sharing no code with the solvers."""

import itertools
import math

import numpy as np
from scipy.optimize import minimize


def send_s(bits, band, power, gain, noise):
    return bits * math.log(2) / (band * np.log1p(power * gain / (band * noise)))


def judged_delay(problem, allocation):
    """The true delay, after asserting every constraint far more tightly than the product does."""
    slack, noise, haps = 1 + 1e-9, problem.noise_w_per_hz, problem.haps
    chosen = allocation.selected.tolist()
    assert chosen == sorted(set(chosen)) and len(chosen) == problem.select and chosen[0] >= 0
    c = problem.clients.take(allocation.selected)
    band, power, cpu = allocation.bandwidth_hz, allocation.power_w, allocation.cpu_hz
    assert (band > 0).all() and band.sum() <= problem.bandwidth_hz * slack
    assert (power > 0).all() and (power <= c.max_power_w * slack).all()
    assert (cpu >= c.min_cpu_hz).all() and (cpu <= c.max_cpu_hz).all()
    upload = send_s(problem.uplink_bits, band, power, c.gain, noise)
    assert (power * upload + c.capacitance * c.cycles * cpu**2 <= c.energy_budget_j * slack).all()

    haps_power, haps_cpu = allocation.haps_power_w, allocation.haps_cpu_hz
    assert 0 < haps_power <= haps.max_power_w and 0 < haps_cpu <= haps.max_cpu_hz
    cycles = haps.cycles_per_bit * problem.uplink_bits * problem.select
    broadcast = send_s(problem.downlink_bits, problem.bandwidth_hz, haps_power, c.gain.min(), noise)
    energy = haps_power * broadcast + haps.capacitance * cycles * haps_cpu**2
    assert energy <= haps.energy_budget_j * slack

    delay = (c.cycles / cpu + upload).max() + cycles / haps_cpu + broadcast
    assert math.isclose(allocation.delay_s, delay, rel_tol=1e-12)
    return delay


def brute_force(problem, patience=None):
    """Every subset's least delay, infinite where it is infeasible."""
    count = len(problem.clients)
    patience = np.ones(count) if patience is None else patience
    downlinks = np.array([least_downlink(problem, gain) for gain in problem.clients.gain])
    delays = {}
    for subset in itertools.combinations(range(count), problem.select):
        k = np.array(subset)
        downlink = (downlinks[k] / patience[k]).max()
        devices = vars(problem.clients.take(k))
        feasible = downlink < math.inf
        uplink = feasible and least_time(problem, problem.uplink_bits, patience[k], **devices)
        delays[subset] = uplink + downlink
    return delays


def least_downlink(problem, gain):
    haps = problem.haps
    device = {
        "gain": gain,
        "cycles": haps.cycles_per_bit * problem.uplink_bits * problem.select,
        "max_power_w": haps.max_power_w,
        "min_cpu_hz": 0.0,
        "max_cpu_hz": haps.max_cpu_hz,
        "capacitance": haps.capacitance,
        "energy_budget_j": haps.energy_budget_j,
    }
    columns = {name: np.array([value]) for name, value in device.items()}
    return least_time(problem, problem.downlink_bits, np.ones(1), **columns)


def least_time(problem, bits, patience, **device):
    """SLSQP over the logarithms of the deadline and each device's band, SNR and CPU rate."""
    gain, cycles, budget = device["gain"], device["cycles"], device["energy_budget_j"]
    noise, total, n = problem.noise_w_per_hz, problem.bandwidth_hz, len(gain)
    heat = device["capacitance"] * cycles
    if not gain.all():
        return math.inf
    least = bits * math.log(2) * noise / gain
    spare = budget - least - heat * device["min_cpu_hz"] ** 2
    if (spare <= 0).any():
        return math.inf

    def finish(band, snr, cpu):
        return (cycles / cpu + bits * math.log(2) / (band * np.log1p(snr))) / patience

    def margins(x):
        band, snr, cpu = np.exp(x[1:].reshape(3, n))
        used = least * (snr / np.log1p(snr) - 1) + heat * (cpu**2 - device["min_cpu_hz"] ** 2)
        return np.concatenate(
            [
                x[0] - np.log(finish(band, snr, cpu)),
                np.log(spare / np.maximum(used, 1e-300)),
                np.log(device["max_power_w"] * gain / (snr * band * noise)),
                [np.log(total / band.sum())],
            ]
        )

    band = np.full(n, total / n)
    snr = np.minimum(spare / least / 2, device["max_power_w"] * gain / (band * noise))
    affordable = np.sqrt(device["min_cpu_hz"] ** 2 + spare / 2 / np.maximum(heat, 1e-300))
    cpu = np.minimum(affordable, device["max_cpu_hz"])
    x = np.log(np.concatenate([[finish(band, snr, cpu).max()], band, snr, cpu]))
    bounds = [(value - 25, value + 25) for value in x[: 1 + 2 * n]]
    bounds += zip(
        np.log(np.maximum(device["min_cpu_hz"], 1)), np.log(device["max_cpu_hz"]), strict=True
    )
    for _ in range(3):  # a restart drops a poor Hessian estimate
        result = minimize(
            lambda x: x[0],
            x,
            jac=lambda x: np.eye(len(x))[0],
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": margins},
            options={"ftol": 1e-11, "maxiter": 200},
        )
        x = result.x
        if result.success:
            break
    assert margins(x).min() > -1e-6, result.message
    return math.exp(x[0])
