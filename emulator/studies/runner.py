"""Running what a study still lacks, several runs at a time on one cluster."""

import contextlib
import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from emulator.coordinator import Coordinator, is_finished
from emulator.errors import FlstraError, InputError, RunError
from emulator.planning.world import World
from emulator.progress import Progress
from emulator.reports.files import owned, write_table, writing_to
from emulator.reports.run_folder import RUN_FILES, remove, write_config
from emulator.runs import RUNS_FOLDER, is_free_on_resume, matching_checkpoint, prepare, train
from emulator.runtime.backend import Backend, open_backend
from emulator.settings.config import flat_settings, load_config
from emulator.studies.delay import delay_rows
from emulator.studies.results import StudyResult, write_results
from emulator.studies.shared_learning import Replay, learning_groups
from emulator.studies.study import Member, Study
from emulator.task import DataLibrary

log = logging.getLogger("flstra")


def run_study(study: Study, out: Path | None, overwrite: bool, progress: Progress) -> StudyResult:
    library = DataLibrary()
    if not study.delay_only:
        with contextlib.suppress(RunError):  # bad input stops the study; one failed run does not
            prepare(study.members[0].settings, library)
    folder = out or RUNS_FOLDER / study.default_folder_name()
    with owned(folder):
        runner = _Runner(study, folder, library, progress)
        with writing_to(folder):
            runner.claim(overwrite)
        progress.resumable(folder)
        runner.complete()
        with writing_to(folder):
            write_results(study, folder, runner.errors)
    return StudyResult(folder)


class _Runner:
    def __init__(
        self, study: Study, folder: Path, library: DataLibrary, progress: Progress
    ) -> None:
        self._study, self._folder, self._library, self._progress = study, folder, library, progress
        self._done: set[str] = set()
        self.errors: dict[str, str] = {}

    def claim(self, overwrite: bool) -> None:
        """Find the runs that are done, and refuse a folder that holds other work."""
        folder, study = self._folder, self._study
        if not (folder / "study.json").exists():
            for name in (
                "config.yaml",
                "summary.json",
                "results.csv",
                "summary.csv",
                "report.html",
            ):
                if (folder / name).exists():
                    raise InputError(f"{folder}: already holds {name}; choose another --out")
        elif not overwrite:
            before = Study.load(folder, {})
            if (before.kind, before.delay_only) != (study.kind, study.delay_only):
                raise InputError(f"{folder}: holds another kind of study; choose another --out")
        for member in study.members:
            home = self._home(member)
            if overwrite and home.exists():
                remove(home, (*RUN_FILES, "config.yaml"))
            elif (home / "config.yaml").exists() and self._is_done(member):
                self._done.add(member.label)
        study.save(folder)

    def complete(self) -> None:
        members = self._study.members
        self._progress.say(f"{len(members) - len(self._done)} of {len(members)} runs to do")
        if self._study.delay_only:
            for member in filter(self._pending, members):
                self._attempt(member, None, None)
            return
        groups = learning_groups(members, self._pending, self._library)
        if not groups:
            return
        with open_backend(members[0].settings.runtime) as backend:
            # A comparison's runs share the CPUs, so that they all advance together.
            together = self._study.kind == "compare"
            fitting = min(backend.most_runs(group[0].settings, together) for group in groups)
            backend.runs_at_once = min(fitting, len(groups))
            if backend.runs_at_once == 1:
                for group in groups:
                    self._complete_group(group, backend)
                return
            with ThreadPoolExecutor(backend.runs_at_once) as pool:
                try:
                    list(pool.map(lambda group: self._complete_group(group, backend), groups))
                except BaseException:
                    backend.stopping.set()
                    raise

    def _complete_group(self, group: list[Member], backend: Backend) -> None:
        for member in filter(self._pending, group):
            backend.raise_if_stopping()
            source = next((other for other in group if not self._pending(other)), None)
            self._attempt(member, backend, source)

    def _attempt(self, member: Member, backend: Backend | None, source: Member | None) -> None:
        try:
            with owned(self._home(member)), writing_to(self._home(member)):
                if backend is None:
                    self._cost(member)
                else:
                    self._train(member, backend, source)
        except FlstraError as error:
            self.errors[member.label] = str(error)
            log.warning("%s failed: %s", member.label, error)
        else:
            self._done.add(member.label)

    def _cost(self, member: Member) -> None:
        home, world = self._home(member), World(member.settings, self._library)
        if world.policy.uses_losses:
            raise InputError("selection.policy: it looks at losses, so its delay needs training")
        remove(home, ("rounds.csv",))
        write_config(home, member.settings)
        write_table(home / "rounds.csv", delay_rows(world, member.settings.rounds))

    def _train(self, member: Member, backend: Backend, source: Member | None) -> None:
        home, world = self._home(member), prepare(member.settings, self._library)
        checkpoint = matching_checkpoint(world, home)
        remove(home, ("summary.json",))
        write_config(home, member.settings)
        done = checkpoint.last_row["round"] if checkpoint else 0
        with self._progress.track(member.label, done, member.settings.rounds) as on_round:
            if source is None or (checkpoint and is_finished(world, checkpoint.last_row)):
                train(world, backend, home, checkpoint, on_round)
            else:
                self._progress.say(f"{member.label}: shares the training of {source.label}")
                Coordinator(world, Replay(self._home(source)), home, checkpoint).run(on_round)

    def _is_done(self, member: Member) -> bool:
        home, wanted = self._home(member), flat_settings(member.settings)
        before = flat_settings(load_config(home / "config.yaml").settings())
        changed = [key for key in wanted if wanted[key] != before.get(key)]
        for key in (key for key in changed if not is_free_on_resume(key)):
            raise InputError(
                f"{key}: was {before.get(key)!r} in {home}; choose another --out, or replace its "
                "runs with --overwrite"
            )
        mark = home / ("rounds.csv" if self._study.delay_only else "summary.json")
        return mark.exists() and all(key.startswith(("runtime.", "name")) for key in changed)

    def _pending(self, member: Member) -> bool:
        return member.label not in self._done

    def _home(self, member: Member) -> Path:
        return self._folder / "runs" / member.folder_name
