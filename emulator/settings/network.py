"""Settings of the devices, the radio links and the servers."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from emulator.settings.fields import (
    AntennaCount,
    Capacitance,
    ClientCount,
    Coordinate,
    Decibels,
    Kilometres,
    NonNegative,
    Positive,
    Section,
    Share,
    one_of,
    setting,
)

MAX_PLATFORMS = 64


class ClientSettings(Section):
    count: ClientCount = setting(100, "All clients, K. `file` replaces it by its number of rows.")
    selected: ClientCount | Literal["all"] = setting(
        10, "Clients in a round, over all platforms. Left out, it is at most `count`."
    )
    deadline_s: Positive | None = setting(
        None, "In place of `selected`: take the most clients whose round fits this time."
    )
    file: Path | None = setting(None, "A CSV of positions and device figures.")
    max_power_dbm: Decibels = setting(10.0, "Greatest transmit power.")
    min_cpu_hz: Positive = setting(3e8, "Least CPU rate.", assumed=True)
    max_cpu_hz: Positive = setting(2e9, "Greatest CPU rate.")
    min_cycles_per_sample: Positive = setting(1e4, "Least cost of a sample; C_k is uniform.")
    max_cycles_per_sample: Positive = setting(3e4, "Greatest cost of a sample.")
    capacitance: Capacitance = setting(1e-28, "Switched capacitance, ζ_k.")
    energy_budget_j: Positive = setting(0.5, "Energy for one round.", assumed=True)
    antennas: AntennaCount = setting(1, "Antennas of a device.")
    availability: float = setting(1.0, "Chance that a client is there in a round.", gt=0, le=1)
    dropout: Share = setting(0.0, "Chance that a selected client's update is lost.")


class NetworkSettings(Section):
    topology: Literal["haps", "ground"] = setting("haps", "Who serves the clients.")
    radius_km: Kilometres = setting(50.0, "Radius of a platform's disc of clients.")
    bandwidth_hz: float = setting(20e6, "The band, B, of each platform.", ge=1, le=1e12)
    noise_dbm_per_hz: Decibels = setting(-174.0, "Noise density, N0.")
    accounting: Literal["full", "paper"] = setting(
        "full", "`full` charges every exchange; `paper` one upload and one broadcast."
    )
    payload_bits: Positive | None = setting(
        None, "Fixes the size of an uncompressed model. Without it, the tensors are measured."
    )
    round_limit_s: Positive = setting(
        60.0, "A client that needs longer on an equal share of the band sits out.", assumed=True
    )


class ChannelSettings(Section):
    model: Annotated[str, *one_of("rician", "tr38811")] = setting("rician", "The HAPS link.")
    carrier_hz: Positive = setting(2e9, "Carrier frequency.", assumed=True)
    loss_at_1km_db: Decibels | None = setting(
        None, "Path loss at 1 km before antenna gain. Without it, free space at the carrier."
    )
    rician_k_db: Decibels | None = setting(10.0, "Rician K; null is Rayleigh.", assumed=True)
    environment: Literal["dense-urban", "urban", "suburban", "rural"] = setting(
        "suburban", "The scenario of `tr38811`."
    )


class HapsSettings(Section):
    altitude_km: Kilometres = setting(25.0, "Height above the clients.")
    x_km: Coordinate = setting(0.0, "Position east of its area's centre.")
    y_km: Coordinate = setting(0.0, "Position north of its area's centre.")
    drift_variance_km2: float = setting(0.01, "σ² of the drift in distance.", ge=0, le=1e4)
    max_power_dbm: Decibels = setting(50.0, "Greatest broadcast power.")
    max_cpu_hz: Positive = setting(1e10, "Greatest CPU rate.", assumed=True)
    capacitance: Capacitance = setting(1e-27, "Switched capacitance, ζ_H.")
    cycles_per_bit: Positive = setting(
        30.0, "Cost of aggregating, L_H. The paper prints 3e4.", assumed=True
    )
    energy_budget_j: Positive = setting(1e4, "Energy for one round.", assumed=True)
    antenna_gain_dbi: Decibels = setting(17.0, "Gain toward every client.", assumed=True)
    beamwidth_deg: Annotated[float, Field(ge=1, le=180)] | None = setting(
        None, "Half-power width of a beam whose pattern replaces that gain."
    )
    beam_x_km: Coordinate = setting(0.0, "Where the beam points, east of the area's centre.")
    beam_y_km: Coordinate = setting(0.0, "Where the beam points, north of the area's centre.")
    antennas: AntennaCount = setting(1, "Antennas of the platform.")


class GroundSettings(Section):
    stations: int = setting(5, "Base stations, on a ring.", ge=1, le=1000)
    cell_radius_km: Kilometres = setting(10.0, "Radius of a cell.")
    placement: Literal["in-cells", "as-is"] = setting(
        "in-cells",
        "Clients move into the cells, or stay and take the nearest. Those of a file stay.",
        assumed=True,
    )
    path_loss_exponent: float = setting(
        4.0, "Path-loss exponent beyond the breakpoint.", ge=2, le=8
    )
    breakpoint_km: Kilometres = setting(1.0, "Free space up to this distance.", assumed=True)
    antenna_gain_dbi: Decibels = setting(17.0, "Gain of a base station.", assumed=True)
    rician_k_db: Decibels | None = setting(None, "Rician K; null is Rayleigh.", assumed=True)
    max_power_dbm: Decibels = setting(46.0, "Greatest power of a base station.", assumed=True)
    backhaul_bits_per_s: Positive = setting(
        1e8, "Rate of a station's backhaul, each way.", assumed=True
    )
    backhaul_latency_s: NonNegative = setting(
        0.01, "Latency of the backhaul, each way.", assumed=True
    )
    edge_aggregation: bool = setting(False, "A station relays one sum, in place of every upload.")


class PlatformSettings(Section):
    count: int = setting(1, "Platforms, each with its own area.", ge=1, le=MAX_PLATFORMS)
    spacing_km: Kilometres = setting(100.0, "Distance between neighbours, which lie on a ring.")
    exchange: Literal["auto", "all-reduce", "gossip-ring", "gossip-mesh", "gossip-graph"] = setting(
        "auto", "How they agree. `auto`: the fastest way to reach `tolerance`."
    )
    graph: tuple[tuple[int, int], ...] = setting(
        (), "Links of `gossip-graph`, as pairs of platform numbers from 0."
    )
    every: int = setting(1, "Rounds between exchanges.", ge=1, le=1_000_000)
    gossip_steps: int = setting(1, "Steps of a gossip exchange chosen by name.", ge=1, le=1000)
    tolerance: float = setting(
        0.01, "Under `auto`, the share of the disagreement that may remain.", gt=0, lt=1
    )
    link_bandwidth_hz: Positive = setting(
        1e8, "A platform's band, shared by its links.", assumed=True
    )
    link_carrier_hz: Positive = setting(28e9, "Carrier between platforms.", assumed=True)
    link_power_dbm: Decibels = setting(
        40.0, "A platform's power, shared by its links.", assumed=True
    )
    link_gain_dbi: Decibels = setting(35.0, "Antenna gain at each end.", assumed=True)
