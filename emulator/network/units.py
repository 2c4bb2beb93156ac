"""Conversions to SI, and the constants that the links share."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

LIGHT_M_PER_S = 299_792_458.0
M_PER_KM = 1000.0


def from_db(value_db: float) -> float:
    return math.pow(10, value_db / 10)


def watts(power_dbm: float) -> float:
    return from_db(power_dbm - 30)


def free_space_gain(distance_m: float, carrier_hz: float) -> float:
    return (LIGHT_M_PER_S / (4 * math.pi * distance_m * carrier_hz)) ** 2


def ring(count: int, radius_m: float) -> Floats:
    """Points evenly spaced on a circle about the origin; a single point lies at the origin."""
    angles = 2 * np.pi * np.arange(count) / count
    points: Floats = np.column_stack([np.cos(angles), np.sin(angles)])
    return points * (radius_m if count > 1 else 0.0)


def nearest(points_m: Floats, sites_m: Floats) -> Ints:
    from scipy.spatial import KDTree

    return np.asarray(KDTree(sites_m).query(points_m)[1], np.int64)
