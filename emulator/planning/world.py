"""Everything about a scenario that stays the same from round to round."""

from dataclasses import replace

import numpy as np

from emulator.errors import InputError, RunError
from emulator.network.interlinks import plan_sharing
from emulator.network.population import make_population
from emulator.network.topology import Links, make_topology
from emulator.network.units import Ints, watts
from emulator.planning.workload import make_phases, model_bits
from emulator.plugins import blamed_on, resolve
from emulator.selection import POLICIES, Policy
from emulator.settings.schema import Settings
from emulator.task import DataLibrary, Task
from emulator.theory.bound import Theory
from optimizer import SOLVERS, Allocation, Infeasible, RoundProblem, Solver, check_allocation


class World:
    def __init__(self, settings: Settings, library: DataLibrary | None = None) -> None:
        self.settings = settings
        self.population = make_population(settings)
        self.topology = make_topology(settings, self.population)
        self.task = Task(settings, self.population, library or DataLibrary())
        self.theory = Theory(self.task)
        self.iterations = self.theory.fixed_iterations()
        self.phases = make_phases(self.task)
        self.solver = _solver(settings.optimizer.solver)
        policy_class = resolve("selection.policy", settings.selection.policy, POLICIES, Policy)
        with blamed_on("selection.policy"):
            self.policy: Policy = policy_class(settings)
        platforms = range(settings.platforms.count)
        self.members = [np.flatnonzero(self.population.area == area) for area in platforms]
        self.wanted = _apportion(settings.wanted_clients, [len(m) for m in self.members])
        self.sharing = None
        if len(platforms) > 1:
            self.sharing = plan_sharing(settings, self.topology.stations_m, model_bits(self.task))
        if settings.target.epsilon:
            self.theory.require_progress("target.epsilon")
        if self.task.algorithm.asynchronous:
            self._check_asynchronous()

    def problem(self, clients: Ints, links: Links, select: int, iterations: int) -> RoundProblem:
        """The round problem over these clients, for all the round's bits and cycles."""
        devices, network = self.population.devices.take(clients), self.settings.network
        samples = sum(phase.samples(clients, iterations) for phase in self.phases)
        return RoundProblem(
            bandwidth_hz=network.bandwidth_hz,
            noise_w_per_hz=watts(network.noise_dbm_per_hz),
            uplink_bits=sum(phase.up_bits for phase in self.phases),
            downlink_bits=sum(phase.down_bits for phase in self.phases),
            select=select,
            haps=self.topology.server,
            clients=replace(devices, gain=links.gain[clients], cycles=devices.cycles * samples),
        )

    def _check_asynchronous(self) -> None:
        settings = self.settings
        clashes = {
            "clients.deadline_s": settings.clients.deadline_s is not None,
            "training.eta": self.iterations is None,
            "platforms.count": settings.platforms.count > 1,
            "training.algorithm": len(self.phases) > 1,
        }
        for key in (key for key, clash in clashes.items() if clash):
            raise InputError(
                f"{key}: asynchronous training takes one platform, one exchange, and fixed "
                "numbers of clients and iterations"
            )
        buffer = settings.training.buffer_size
        if buffer != "auto" and buffer > settings.wanted_clients:
            raise InputError(f"training.buffer_size: {buffer} is more than clients.selected")


def _solver(name: str) -> Solver:
    found: Solver = resolve("optimizer.solver", name, SOLVERS)

    def vetted(problem: RoundProblem) -> Allocation:
        with blamed_on("optimizer.solver", RunError):
            try:
                allocation = found(problem)
            except Infeasible as error:
                raise RunError(f"the round is infeasible: {error}") from None
            return replace(allocation, delay_s=check_allocation(problem, allocation))

    return found if name in SOLVERS else vetted


def _apportion(total: int, sizes: list[int]) -> list[int]:
    """Split `total` in proportion to `sizes`, by largest remainder."""
    whole, remainder = np.divmod(total * np.array(sizes), sum(sizes))
    whole[np.argsort(-remainder, kind="stable")[: total - whole.sum()]] += 1
    return [int(count) for count in whole]
