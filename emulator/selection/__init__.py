"""Selection policies, one a file."""

from emulator.selection.base import Candidates, Policy
from emulator.selection.best_channel import BestChannel
from emulator.selection.fair import Fair
from emulator.selection.min_delay import MinDelay
from emulator.selection.oort import Oort
from emulator.selection.power_of_choice import PowerOfChoice
from emulator.selection.round_robin import RoundRobin
from emulator.selection.uniform import Uniform

__all__ = ["POLICIES", "Candidates", "Policy"]

POLICIES: dict[str, type[Policy]] = {
    "min-delay": MinDelay,
    "random": Uniform,
    "all": Uniform,
    "round-robin": RoundRobin,
    "best-channel": BestChannel,
    "power-of-choice": PowerOfChoice,
    "oort": Oort,
    "fair": Fair,
}
