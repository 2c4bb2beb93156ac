"""The scenarios in which a setting has an effect. Each field of the schema names its own."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any


@dataclass(frozen=True)
class Condition:
    text: str  # completes "it applies only ..."
    holds: Callable[[Any], bool]  # of the `Settings`, which are built from these

    def __or__(self, other: "Condition") -> "Condition":
        return Condition(f"{self.text} or {other.text}", lambda s: self.holds(s) or other.holds(s))


def equals(key: str, *values: str) -> Condition:
    listed = " or ".join([f"`{key}={values[0]}`", *(f"`{value}`" for value in values[1:])])
    return Condition(f"with {listed}", lambda s: attrgetter(key)(s) in values)


def differs(key: str, value: str | float) -> Condition:
    return Condition(f"with `{key}` other than `{value}`", lambda s: attrgetter(key)(s) != value)


def given(key: str) -> Condition:
    return Condition(f"with `{key}`", lambda s: attrgetter(key)(s) is not None)


def unset(key: str) -> Condition:
    return Condition(f"without `{key}`", lambda s: attrgetter(key)(s) is None)


def own(what: str, *keys: str) -> Condition:
    return Condition(f"with your own {what}", lambda s: any(":" in attrgetter(k)(s) for k in keys))


def not_listed(column: str) -> Condition:
    return Condition(
        f"to clients without `{column}` in `clients.file`",
        lambda s: column not in s.origins.full_columns,
    )


def _leaves_a_choice(settings: Any) -> bool:
    return (
        settings.wanted_clients < settings.clients.count
        or settings.clients.deadline_s is not None
        or settings.selection.policy == "all"
        or ASYNCHRONOUS.holds(settings)
    )


HAPS = equals("network.topology", "haps")
GROUND = equals("network.topology", "ground")
PLATFORMS = differs("platforms.count", 1)
ORBITS = given("orbits.tle_file") | given("orbits.walker")
COMPRESSED = differs("compression.method", "none")
RAY = equals("runtime.backend", "ray")
OWN_ALGORITHM = own("algorithm", "training.algorithm")
ASYNCHRONOUS = equals("training.algorithm", "fedbuff") | OWN_ALGORITHM
CHOICE = Condition("where a round takes fewer than all clients", _leaves_a_choice)
COUNTED = Condition(
    "without `clients.deadline_s` or `selection.policy=all`",
    lambda s: s.clients.selected in ("all", s.wanted_clients),
)
SIZES_FROM_DATA = equals("data.partition", "natural") | own("partition", "data.partition")
DEALT_BY_PLACE = equals("data.partition", "spatial") | own("partition", "data.partition")
UNEQUAL_SIZES = Condition(
    "where clients hold unequal numbers of samples",
    lambda s: s.data.size_spread > 0 or s.clients.file is not None or SIZES_FROM_DATA.holds(s),
)
_ON_DRIVER = ("selection.policy", "network.access", "network.geometry")
_IN_ACTORS = ("training.algorithm", "training.aggregator", "compression.method")
OWN_CLASS = own("classes", *_ON_DRIVER, "channel.model", *_IN_ACTORS)


def may_read_any_setting(settings: Any) -> bool:
    """The user's classes that run on the driver receive them all."""
    keys = (*_ON_DRIVER, "channel.model") if HAPS.holds(settings) else _ON_DRIVER
    return own("classes", *keys).holds(settings)
