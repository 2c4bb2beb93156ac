"""What `flstra solve` does between reading JSON and printing it."""

from optimizer.deadline import most_clients
from optimizer.exact import solve_exact
from optimizer.iterative import solve_iterative
from optimizer.local_accuracy import solve_with_local_accuracy
from optimizer.parse import PROBLEM_KEYS, read_problem
from optimizer.problem import InvalidProblem, Solver
from optimizer.section import Section
from optimizer.work import LocalWork

SOLVERS: dict[str, Solver] = {"iterative": solve_iterative, "exact": solve_exact}
MAX_ITERATIONS = 100_000
WORK_KEYS = ("cycles_per_iteration", "v", "max_iterations")


def solve_document(data: object, solver_name: str) -> dict[str, object]:
    """The answer to a parsed problem file. Raises `InvalidProblem` or `Infeasible`.

    The file may also hold `deadline_s`, to ask for the most clients that fit, or `local_work`, to
    have the number of local iterations chosen.
    """
    if solver_name not in SOLVERS:
        raise InvalidProblem(f"unknown solver {solver_name!r}; choose {' or '.join(SOLVERS)}")
    solver = SOLVERS[solver_name]
    top = Section(data, (*PROBLEM_KEYS, "deadline_s", "local_work"))
    problem = read_problem(top)

    if "deadline_s" in top:
        if "local_work" in top:
            raise top.error("deadline_s", "cannot be combined with local_work: give one of them")
        return most_clients(problem, top.number("deadline_s"), solver).to_dict()
    if "local_work" in top:
        work = _read_work(top.section("local_work", WORK_KEYS), len(problem.clients))
        allocation, iterations = solve_with_local_accuracy(problem, work, solver)
        return {**allocation.to_dict(), "local_iterations": iterations, "eta": work.eta(iterations)}
    return solver(problem).to_dict()


def _read_work(section: Section, count: int) -> LocalWork:
    return LocalWork(
        cycles_per_iteration=section.column("cycles_per_iteration", count, or_zero=True),
        v=section.number("v"),
        max_iterations=section.whole_number("max_iterations", MAX_ITERATIONS, "the limit"),
    )
