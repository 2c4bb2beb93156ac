"""Settings of what a round minimises and of sums over the air, and the pairs that make no sense."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from emulator.settings.conditions import equals, own
from emulator.settings.fields import Positive, Section, clock, one_of, setting
from emulator.settings.network import USUAL_WAIT_S

Clashes = Iterator[tuple[str, str]]  # the setting to blame, and the reason
OVER_THE_AIR = equals("network.access", "aircomp")
NEEDED_BY_OBJECTIVE = {"energy": "time_limit_s", "weighted": "joules_per_second"}


class OptimizerSettings(Section):
    solver: Annotated[str, *one_of("iterative", "exact", "auto")] = clock(
        "iterative",
        "`iterative` is Algorithm 2; `exact` is the global optimum. Beyond FDMA and delay the "
        "default is `auto`, the solver that fits, which `exact` then means too.",
    )
    objective: Literal["delay", "energy", "weighted"] = clock(
        "delay", "What a round minimises. The energy is the clients'.", added=True
    )
    time_limit_s: Positive | None = clock(
        None,
        "The longest that a round may take.",
        when=equals("optimizer.objective", "energy"),
        usual=USUAL_WAIT_S,
        added=True,
    )
    joules_per_second: Positive | None = clock(
        None,
        "What a second of delay is worth.",
        when=equals("optimizer.objective", "weighted"),
        added=True,
    )


class AirCompSettings(Section):
    power_control: Literal["optimal", "inversion", "truncated"] = setting(
        "optimal", "How clients align their signals.", when=OVER_THE_AIR, added=True
    )
    threshold_db: float = setting(
        -3.0,
        "A client falls silent if its signal at full power is below the round's median plus this.",
        ge=-300,
        le=0,
        assumed=True,
        when=(OVER_THE_AIR, equals("aircomp.power_control", "truncated")),
        added=True,
    )


def beyond_algorithm_2(settings: Any) -> str | None:
    """The setting that takes a round outside the paper's problem, if any."""
    departs = {
        f"network.access={settings.network.access}": not (
            settings.network.access == "fdma" or own("scheme", "network.access").holds(settings)
        ),
        f"optimizer.objective={settings.optimizer.objective}": (
            settings.optimizer.objective != "delay"
        ),
        "clients.min_power_dbm": settings.clients.min_power_dbm is not None,
    }
    return next((name for name, does in departs.items() if does), None)


def uplink_clashes(settings: Any) -> Clashes:
    access, clients, objective = (
        settings.network.access,
        settings.clients,
        settings.optimizer.objective,
    )
    if settings.training.algorithm == "fedbuff":
        yield from asynchronous_clashes(settings)
    if access == "aircomp":
        yield from sum_only_clashes(settings)
        if clients.min_power_dbm is not None:
            yield "clients.min_power_dbm", "over the air, the power control sets each power"
        if settings.haps.antennas > 1:
            yield "haps.antennas", "over the air, the HAPS cannot steer at each client of one sum"
    if access == "noma" and settings.network.topology == "ground" and settings.ground.stations > 1:
        yield "network.topology", "noma cancels signals at one receiver, not at several stations"
    if objective != "delay":
        if access in ("noma", "aircomp"):
            yield (
                "optimizer.objective",
                f"{objective} is for fdma and tdma; {access} has only delay",
            )
        if getattr(settings.optimizer, NEEDED_BY_OBJECTIVE[objective]) is None:
            yield (
                "optimizer.objective",
                f"{objective} needs optimizer.{NEEDED_BY_OBJECTIVE[objective]}",
            )
        if clients.deadline_s:
            yield "clients.deadline_s", "takes the most clients, so it needs the objective delay"
        if settings.training.eta == "auto":
            yield "training.eta", "auto minimises delay/(1 − η), so it needs the objective delay"
    if settings.optimizer.solver == "iterative" and (cause := beyond_algorithm_2(settings)):
        yield "optimizer.solver", f"iterative is Algorithm 2, which does not know {cause}; use auto"


def sum_only_clashes(settings: Any) -> Clashes:
    """For any scheme in which the channel adds the signals."""
    clashes = {
        "compression.method": settings.compression.method != "none",
        "network.topology": settings.network.topology == "ground",
        "training.aggregator": settings.training.aggregator != "mean",
        "channel.waterfall_db": settings.channel.waterfall_db is not None,
    }
    for key in (key for key, clash in clashes.items() if clash):
        yield key, "needs each upload, and this network.access delivers only their sum"


def asynchronous_clashes(settings: Any) -> Clashes:
    for key, needs, clash in (
        ("clients.deadline_s", "a fixed number of clients", settings.clients.deadline_s),
        ("training.eta", "a fixed number of iterations", settings.training.eta == "auto"),
        ("platforms.count", "one platform", settings.platforms.count > 1),
        (
            "network.access",
            "fdma, since clients send when they are ready",
            settings.network.access != "fdma",
        ),
        (
            "optimizer.objective",
            "delay, since its rounds overlap",
            settings.optimizer.objective != "delay",
        ),
    ):
        if clash:
            yield key, f"asynchronous training needs {needs}"
