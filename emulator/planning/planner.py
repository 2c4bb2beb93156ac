"""Step 1 of every round: draw the channels, then decide who takes part and with what."""

import contextlib
import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emulator.errors import FlstraError, RunError
from emulator.network.units import Ints
from emulator.planning.allocator import Allocator
from emulator.planning.asynchronous import FLIGHT, fill_buffer
from emulator.planning.checks import make_solver
from emulator.planning.deadline import fit_deadline
from emulator.planning.history import History
from emulator.planning.losses import happens, losses_in
from emulator.planning.round_network import RoundNetwork
from emulator.planning.schedules import AreaSchedule, RoundSchedule
from emulator.planning.time_limit import for_least_delay, keep_time_limit
from emulator.plugins.loading import create
from emulator.scenario.scenario import Scenario
from emulator.selection import POLICIES, Policy
from optimizer import Infeasible, solve_exact
from optimizer.feasibility import eligible_clients

DRAWS_TO_TELL_A_FADE = 20


class Planner:
    """Keeps the emulated clock: `time_s` is when the next round to be scheduled starts."""

    def __init__(
        self, scenario: Scenario, state: dict[str, np.ndarray] | None = None, time_s: float = 0.0
    ) -> None:
        self.scenario, self._settings, self._areas = scenario, scenario.settings, scenario.areas
        name, self.time_s = scenario.settings.selection.policy, time_s
        self.policy = create("selection.policy", name, POLICIES, Policy, scenario.settings)
        self._solver = make_solver(scenario.settings.optimizer.solver, scenario.access)
        self._minimises_energy = self._settings.optimizer.objective == "energy"
        self._limit = "clients.deadline_s", self._settings.clients.deadline_s
        if self._minimises_energy:
            self._limit = "optimizer.time_limit_s", self._settings.optimizer.time_limit_s
        self.history = History.empty(scenario.settings.clients.count)
        self._flights, self._draws = np.zeros(0, FLIGHT), 0
        self._ahead: tuple[Planner, RoundSchedule] | None = None
        if state:
            self.history = History(
                **{n: state[n].astype(a.dtype) for n, a in vars(self.history).items()}
            )
            self._flights, self._draws = state["flights"].copy(), int(state["draws"])

    def state(self) -> dict[str, np.ndarray]:
        # Counts take few bytes, and a checkpoint's time goes with its size.
        arrays = {
            name: array.astype(
                np.min_scalar_type(array.max()) if array.dtype.kind == "i" else float
            )
            for name, array in vars(self.history).items()
        }
        return arrays | {"flights": self._flights.copy(), "draws": np.array(self._draws)}

    def schedule_after(self, unobserved: RoundSchedule) -> RoundSchedule | None:
        """What `schedule` will give next, unless that depends on training. The state stays put."""
        if self._ahead is None and not self.policy.uses_losses:
            twin = copy.copy(self)
            twin.history, twin._flights = self.history.with_same_losses(), self._flights.copy()
            twin.observe(unobserved, {})
            # `schedule` raises it again, once the round in progress has been recorded.
            with contextlib.suppress(FlstraError):
                self._ahead = twin, twin.schedule(unobserved.number + 1)
        return self._ahead[1] if self._ahead else None

    def schedule(self, number: int) -> RoundSchedule:
        if self._ahead is None:
            schedule = self._schedule(number)
        else:
            (twin, schedule), self._ahead = self._ahead, None
            self.history = replace(twin.history, last_loss=self.history.last_loss)
            self._flights, self._draws = twin._flights, twin._draws
        self.time_s += schedule.delay_s
        return schedule

    def observe(self, schedule: RoundSchedule, losses: dict[int, float]) -> None:
        self.history.observe_round(schedule.number, schedule.participants["client"], losses)

    def allocator(self, number: int) -> Allocator:
        """For this round, if it starts now."""
        scenario, settings, sync = self.scenario, self._settings, self._areas.sync_in(number)
        topology, limit_s = scenario.topology.at(self.time_s), settings.network.round_limit_s
        fixed = settings, scenario.population, scenario.loads, scenario.access
        reserved_j = sync.most_energy_j if sync else 0.0
        slots = settings.wanted_clients if scenario.task.algorithm.asynchronous else 1
        time_limit_s = self._time_left_s(number) if self._minimises_energy else None
        links = topology.links(number)
        network = RoundNetwork(*fixed, topology, links, reserved_j, slots, time_limit_s or math.inf)
        deciders = scenario.theory, self.policy, self._solver
        return Allocator(network, *deciders, self.history, number, self.time_s, limit_s)

    def require_feasible(self) -> None:
        """Refuse a scenario in which nobody can deliver, fade or no fade."""
        settings = self._settings
        self._require_room_for_sync()
        with _feasible("no round is feasible"):
            for number in range(1, DRAWS_TO_TELL_A_FADE + 1):
                allocator = self.allocator(number)
                places = [1] if allocator.network.slots > 1 else self._areas.places(number)
                areas = [(c, n) for c, n in zip(self._areas.clients, places, strict=True) if n]
                if any(self._can_serve(allocator, *area) for area in areas):
                    return
            if settings.network.geometry != "still":
                return  # a server may yet come near
            raise RunError(f"no round is feasible: {self._what_binds(*areas[0])}")

    def _what_binds(self, clients: Ints, wanted: int) -> str:
        """Raises `Infeasible` if it is a budget."""
        settings, draws = self._settings, range(1, DRAWS_TO_TELL_A_FADE + 1)
        allocator = for_least_delay(self.allocator(DRAWS_TO_TELL_A_FADE))
        if self._minimises_energy and len(allocator.able(clients, wanted)):
            quickest = (
                for_least_delay(self.allocator(n)).schedule(clients, wanted, 0) for n in draws
            )
            delays_s = [area.delay_s for area in quickest if len(area.participants)]
            return (
                f"{self._limit[0]} binds; a round needs about {np.median(delays_s):.3g} s "
                f"({min(delays_s):.3g} to {max(delays_s):.3g} s over {len(delays_s)} draws)"
            )
        problem = allocator.problem(clients, 1 if settings.clients.deadline_s else wanted)
        if settings.network.access in ("fdma", "noma") and not problem.is_the_papers:
            # At a least power, what an upload costs depends on the outage rule's share.
            eligible_clients(replace(problem, bandwidth_hz=problem.bandwidth_hz / problem.select))
        exact = settings.network.access == "fdma" and problem.is_the_papers
        least_s = (solve_exact if exact else self._solver)(problem).delay_s
        key = "clients.deadline_s" if settings.clients.deadline_s else "network.round_limit_s"
        return f"{key} binds; a round needs about {least_s:.3g} s"

    def _can_serve(self, allocator: Allocator, clients: Ints, wanted: int) -> bool:
        able = len(allocator.able(clients, wanted))
        if self._limit[1] is None:
            return able > 0
        served = len(self._schedule_area(allocator, clients, wanted, 0).participants)
        # A time limit that is never kept with the number wanted is a mistake, not a fade.
        return served > 0 and (served >= min(wanted, able) or not self._minimises_energy)

    def _schedule(self, number: int) -> RoundSchedule:
        settings, allocator = self._settings, self.allocator(number)
        clients, self._draws = settings.clients, self._draws + 1
        self.history.observe_gains(allocator.network.links.gain, self._draws)
        here = happens(settings, "presence", number, clients.availability)
        here &= allocator.network.topology.in_view
        lost = losses_in(settings, number)
        areas, places = [], self._areas.places(number)
        for index, served in enumerate(self._areas.clients):
            present = served[here[served]]
            with _feasible(f"round {number} is infeasible"):
                if self.scenario.task.algorithm.asynchronous:
                    area, self._flights = fill_buffer(allocator, present, lost, self._flights)
                else:
                    area = self._schedule_area(allocator, present, places[index], index)
            area.participants["delivered"] = ~lost(area.participants)
            areas.append(replace(area, unavailable=len(served) - len(present)))
        if not any(len(area.participants) for area in areas):
            # Nobody can take part, which the server learns by waiting out the round.
            wait_s = self._time_left_s(number) or settings.network.round_limit_s
            areas = [replace(area, parts_s={"wait_s": wait_s}) for area in areas]
        return RoundSchedule(number, self.time_s, areas, self._areas.sync_in(number))

    def _require_room_for_sync(self) -> None:
        settings, sync = self._settings, self._areas.sync
        if sync is None:
            return
        for key, limit, needed, unit in (
            (*self._limit, sync.delay_s, "s"),
            ("haps.energy_budget_j", settings.haps.energy_budget_j, sync.most_energy_j, "J"),
        ):
            if limit is not None and needed >= limit:
                raise RunError(
                    f"no round is feasible: {key} binds; the exchange between the platforms "
                    f"alone needs {needed:.3g} {unit}"
                )

    def _time_left_s(self, number: int) -> float | None:
        """What a deadline or time limit leaves an area, once the platforms can synchronise."""
        limit_s, sync = self._limit[1], self._areas.sync_in(number)
        return limit_s - sync.delay_s if limit_s and sync else limit_s

    def _schedule_area(
        self, allocator: Allocator, present: Ints, wanted: int, draw: int
    ) -> AreaSchedule:
        if self._minimises_energy:
            return keep_time_limit(allocator, present, wanted, draw)
        if (deadline_s := self._time_left_s(allocator.round_number)) is not None:
            return fit_deadline(allocator, present, deadline_s, draw)
        return allocator.schedule(present, wanted, draw)


@contextlib.contextmanager
def _feasible(otherwise: str) -> Iterator[None]:
    try:
        yield
    except Infeasible as error:
        raise RunError(f"{otherwise}: {error}") from None


def untrained_rounds(planner: Planner, numbers: range) -> Iterator[RoundSchedule]:
    """Rounds with no training, in which no client ever reports a loss."""
    for number in numbers:
        schedule = planner.schedule(number)
        planner.observe(schedule, {})
        yield schedule
