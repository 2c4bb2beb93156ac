"""One server's decision in one round: who is in outage, who is chosen, and with what."""

import bisect
import functools
from dataclasses import dataclass, replace

import numpy as np

from actors.streams import stream
from emulator.errors import RunError
from emulator.network.topology import Links
from emulator.network.units import Ints
from emulator.planning.history import History
from emulator.planning.plans import AreaPlan
from emulator.planning.timing import charge
from emulator.planning.world import World
from emulator.plugins import blamed_on
from emulator.selection import Candidates
from emulator.settings.fields import MAX_ITERATIONS
from optimizer import (
    Infeasible,
    LocalWork,
    RoundProblem,
    fastest_on_share,
    reachable,
    solve_with_local_accuracy,
)


@dataclass(frozen=True)
class Allocator:
    world: World
    history: History
    round_number: int
    links: Links
    slots: int = 1  # asynchronous clients each own this fraction of band, power and energy

    def plan(self, present: Ints, wanted: int, draw: int) -> AreaPlan:
        """`draw` tells apart the policy's random choices within one round."""
        deadline_s = self.world.settings.clients.deadline_s
        if deadline_s is None:
            return self._plan_count(present, wanted, draw)

        @functools.cache
        def planned(count: int) -> AreaPlan:
            return self._plan_count(present, count, draw)

        def misses(count: int) -> bool:
            return planned(count).delay_s > deadline_s or len(planned(count).participants) < count

        most = bisect.bisect_left(range(1, wanted + 1), True, key=misses)
        return planned(most) if most else AreaPlan(outage=len(present))

    def able(self, present: Ints, wanted: int) -> Ints:
        """The outage rule: those who could deliver on an equal share of the band, in time."""
        problem = self.problem(present, min(wanted, len(present)))
        finish_s = fastest_on_share(problem, problem.bandwidth_hz / problem.select)[0]
        return present[(finish_s <= self.world.settings.network.round_limit_s) & reachable(problem)]

    def problem(self, clients: Ints, select: int, iterations: int | None = None) -> RoundProblem:
        if iterations is None:
            iterations = self.world.iterations or 1
        whole = self.world.problem(clients, self.links, select, iterations)
        server = replace(
            whole.haps,
            max_power_w=whole.haps.max_power_w / self.slots,
            energy_budget_j=whole.haps.energy_budget_j / self.slots,
        )
        return replace(whole, bandwidth_hz=whole.bandwidth_hz / self.slots, haps=server)

    def _plan_count(self, present: Ints, wanted: int, draw: int) -> AreaPlan:
        if wanted == 0 or len(present) == 0:
            return AreaPlan()
        clients = self.able(present, wanted)
        outage, select = len(present) - len(clients), min(wanted, len(clients))
        if select == 0:
            return AreaPlan(outage=outage)
        if select < len(clients):
            clients = self._shortlist(clients, select, draw)
        world, iterations = self.world, self.world.iterations
        problem = self.problem(clients, select, iterations or 0)
        try:
            if iterations is None:
                cycles = self.problem(clients, select, 1).clients.cycles - problem.clients.cycles
                work = LocalWork(cycles, world.theory.v, MAX_ITERATIONS)
                allocation, iterations = solve_with_local_accuracy(problem, work, world.solver)
            else:
                allocation = world.solver(problem)
        except Infeasible as error:
            raise RunError(f"round {self.round_number} is infeasible: {error}") from None
        chosen = clients[allocation.selected]
        return replace(
            charge(world, self.links, problem, chosen, allocation, iterations), outage=outage
        )

    def _shortlist(self, clients: Ints, select: int, draw: int) -> Ints:
        """The policy's choice, or everyone if it leaves the choice to the solver."""
        world, number = self.world, self.round_number
        candidates = Candidates(
            round_number=number,
            problem=self.problem(clients, select),
            clients=clients,
            samples=world.population.samples[clients],
            rounds_waited=number - self.history.last_round[clients],
            last_loss=self.history.last_loss[clients],
            mean_gain=self.history.mean_gain[clients],
            rng=stream(world.settings.seed, "selection", number, draw),
        )
        with blamed_on("selection.policy", RunError):
            positions = world.policy.choose(candidates)
            if positions is None:
                return clients
            chosen = np.unique(clients[np.asarray(positions)])
            if len(chosen) != select:
                raise ValueError(f"choose gave {len(chosen)} different clients, not {select}")
        return chosen
