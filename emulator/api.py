"""The jobs of the command line as functions. Each loads only the libraries that it needs."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.errors import InputError
from emulator.progress import Progress

if TYPE_CHECKING:
    from emulator.runs import RunResult
    from emulator.settings.config import Config

Location = str | os.PathLike[str]
Values = Mapping[str, Any]


def run(
    config: Location | Values,
    overrides: Values | None = None,
    *,
    out: Location | None = None,
    overwrite: bool = False,
    progress: bool | Progress = False,
) -> "RunResult":
    """Train one scenario. `config` is a preset's name, a YAML file or a mapping."""
    settings = _config(config, overrides).settings()
    from emulator.runs import start_run

    return start_run(settings, _optional_path(out), overwrite, _progress(progress))


def resume(
    folder: Location, overrides: Values | None = None, *, progress: bool | Progress = False
) -> "RunResult":
    """Go on with an interrupted run or study. A greater `rounds` extends a finished one."""
    from emulator.runs import resume_run

    return resume_run(_path(folder), overrides or {}, _progress(progress))


def solve(problem: Location | Values, solver: str = "iterative") -> dict[str, Any]:
    """Solve one round problem, from a JSON file or a mapping of the same form."""
    from emulator.inputs.documents import Document, read_json
    from emulator.inputs.names import suggest
    from optimizer import SOLVERS, Infeasible, InvalidProblem, solve_document

    if solver.lower() not in SOLVERS:
        raise InputError(f"solver: unknown name {solver!r}; {suggest(solver, SOLVERS)}")
    in_memory = isinstance(problem, Mapping)
    document = Document(problem, "problem", {}) if in_memory else read_json(_path(str(problem)))
    try:
        return solve_document(document.data, solver.lower())
    except InvalidProblem as error:
        raise InputError(f"{document.where(error.path)}: {error}") from None
    except Infeasible as error:
        return {"feasible": False, "reason": str(error)}


def report(folder: Location) -> Path:
    """Make the report page and figures of a run or a study again, and return the page's path."""
    from emulator.reports.files import writing_to
    from emulator.reports.pages import write_report

    with writing_to(_path(folder)):
        return write_report(_path(folder))


def _config(source: Location | Values, overrides: Values | None) -> "Config":
    from emulator.settings.config import load_config

    return load_config(source).updated(overrides)


def _path(location: Location) -> Path:
    return Path(os.path.expanduser(location))  # noqa: PTH111 (leaves an unknown ~name as it is)


def _optional_path(location: Location | None) -> Path | None:
    return None if location is None else _path(location)


def _progress(progress: bool | Progress) -> Progress:
    return progress if isinstance(progress, Progress) else Progress(shown=progress)
