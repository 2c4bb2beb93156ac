"""The cost of a scenario's rounds, with no training."""

from emulator.planning.planner import Planner, untrained_rounds
from emulator.planning.world import World
from emulator.reports.rows import Row, round_row


def delay_rows(world: World, rounds: int) -> list[Row]:
    """The rows of rounds.csv with the learning columns empty. No client ever reports a loss."""
    planner, rows, clock_s = Planner(world), [], 0.0
    planner.require_feasible()
    for plan in untrained_rounds(planner, range(1, rounds + 1)):
        rows.append(round_row(plan, clock_s, planner.history.fairness, {}))
        clock_s = rows[-1]["emulated_time_s"]
    return rows
