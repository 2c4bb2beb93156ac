"""The command line. Results go to standard output, progress and errors to standard error."""

import json
import logging
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from emulator import api
from emulator.errors import FlstraError, RunError
from emulator.progress import Progress
from emulator.reports import text

app = typer.Typer(
    help="Emulate federated learning over high-altitude platforms.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ConfigArgument = Annotated[str, typer.Argument(help="A YAML file or a preset's name.")]
Overrides = Annotated[
    list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Settings to change.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results.")]


@app.command()
def run(
    config: ConfigArgument,
    overrides: Overrides = None,
    out: Out = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run in DIR.")] = False,
) -> None:
    """Train one scenario."""
    with _job() as progress:
        result = api.run(
            config, _parsed(overrides), out=out, overwrite=overwrite, progress=progress
        )
        print(text.run_summary(result.summary, result.folder))


@app.command()
def resume(
    folder: Annotated[Path, typer.Argument(help="The folder of a run or a study.")],
    overrides: Overrides = None,
) -> None:
    """Go on from the last finished round; rounds=N extends a finished run."""
    with _job() as progress:
        result = api.resume(folder, _parsed(overrides), progress=progress)
        print(text.run_summary(result.summary, result.folder))


@app.command()
def solve(
    problem: Annotated[Path, typer.Argument(help="A round problem as JSON.")],
    solver: Annotated[str, typer.Option(help="iterative (Algorithm 2) or exact.")] = "iterative",
) -> None:
    """Solve one round problem, and print the allocation as JSON."""
    with _job():
        answer = api.solve(problem, solver)
        print(json.dumps(answer))
    raise typer.Exit(0 if answer["feasible"] else 1)


@app.command()
def report(folder: Annotated[Path, typer.Argument(help="The folder of a run or a study.")]) -> None:
    """Make report.html and the figures again."""
    with _job():
        print(api.report(folder))


@app.command()
def presets(name: Annotated[str | None, typer.Argument(help="Print this one.")] = None) -> None:
    """List the ready-made configs, or print one."""
    from emulator.settings.config import preset_path, preset_paths

    with _job():
        if name is not None:
            print(preset_path(name).read_text(encoding="utf-8"), end="")
            return
        for preset, path in preset_paths().items():
            print(f"{preset:<16}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")


def main() -> None:
    app(prog_name="flstra")


def _parsed(overrides: list[str] | None) -> dict[str, Any]:
    from emulator.settings.config import parse_overrides

    return parse_overrides(overrides or ())


@contextmanager
def _job() -> Iterator[Progress]:
    """Turns errors and signals into one line and an exit code."""
    progress, received = Progress(shown=True), signal.SIGINT

    def interrupt(number: int, frame: object) -> None:
        nonlocal received
        received = signal.Signals(number)
        # A second signal must not cut short the clean-up that stops Ray's processes.
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, lambda number, frame: None)
        raise KeyboardInterrupt

    def stop(message: str, code: int, resumable: bool) -> NoReturn:
        print(message, file=sys.stderr)
        if resumable and progress.folder is not None:
            print(f"To go on: flstra resume {shlex.quote(str(progress.folder))}", file=sys.stderr)
        raise typer.Exit(code)

    handler = logging.Handler()
    handler.emit = lambda record: progress.say(f"warning: {record.getMessage()}")  # type: ignore[method-assign]
    logging.getLogger("flstra").addHandler(handler)
    before = {each: signal.signal(each, interrupt) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield progress
    except FlstraError as error:
        stop(f"error: {error}", error.exit_code, isinstance(error, RunError) and error.resumable)
    except MemoryError:
        stop("error: out of memory; lower clients.count or the model's size", 1, False)
    except KeyboardInterrupt:
        stop("Interrupted.", 128 + received, True)
    finally:
        logging.getLogger("flstra").removeHandler(handler)
        for each, previous in before.items():
            signal.signal(each, previous)
