"""Making a sweep's runs, here or on a cluster, and keeping each as soon as it has finished."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from experiments.report.sheets import write_csv
from experiments.scenarios.loading import load_scenario
from experiments.simulation.in_process import negotiate_directly
from experiments.studies.cluster import dask_pool
from experiments.studies.parallel import as_they_finish, process_pool, usable_cores
from experiments.studies.sweep.trials import Row, Sweep, SweepTrial
from meter_agent.model.household import Household
from retailer_agent.market import Market
from retailer_agent.negotiation import Outcome, SearchOptions
from retailer_agent.search.custom import SearchFactory
from shared.errors import InputError, StorageError

JOURNAL_FILE = "finished.jsonl"
_JOBS_PER_WORKER = 3  # made ahead, so that no worker waits for one


@dataclass(frozen=True)
class _TrialJob:
    """A trial with its files read, since a cluster's workers do not have them."""

    key: str
    market: Market
    households: Sequence[Household]
    search: SearchOptions
    own_search: SearchFactory | None


class _Finished(msgspec.Struct, frozen=True):
    """A line of the journal."""

    key: str
    meters: int
    outcome: Outcome


class SweepRun:
    """Making one checks every combination. Then `resume` if there is a folder, and `finish`."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.scenario = load_scenario(sweep.source, meters=sweep.meters)
        self.trials = sweep.trials()
        self._finished: dict[str, _Finished] = {}
        self._journal: Path | None = None

    @property
    def rows(self) -> list[Row]:
        """The finished runs, in the order of the trials."""
        found = ((trial, self._finished.get(trial.key)) for trial in self.trials)
        return [Row(trial, done.meters, done.outcome) for trial, done in found if done]

    def resume(self, folder: Path) -> int:
        """Keep finished runs in `folder` from now on, and say how many of ours it holds."""
        self._journal = folder / JOURNAL_FILE
        with contextlib.suppress(OSError):
            for line in self._journal.read_bytes().splitlines():
                # A line that a crash cut short costs only its own run.
                with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
                    done = msgspec.json.decode(line, type=_Finished)
                    self._finished[done.key] = done
        return len(self.rows)

    def finish(
        self,
        *,
        jobs: int | None = None,
        cluster: str | None = None,
        on_run: Callable[[], object] = lambda: None,
    ) -> None:
        """Make the runs that are left, `jobs` at once on this machine or else on `cluster`."""
        if jobs is not None and cluster is not None:
            raise InputError("a cluster's workers decide how many runs are made; leave jobs out")
        left = [trial for trial in self.trials if trial.key not in self._finished]
        work, workers = self._jobs(left), min(jobs or usable_cores(), len(left))
        with contextlib.ExitStack() as stack:
            answers: Iterator[_Finished] = map(_negotiate, work)
            if left and cluster is not None:
                pool, workers = stack.enter_context(dask_pool(cluster))
                answers = as_they_finish(pool, _negotiate, work, _JOBS_PER_WORKER * workers)
            elif workers > 1:
                pool = stack.enter_context(process_pool(workers))
                answers = as_they_finish(pool, _negotiate, work, _JOBS_PER_WORKER * workers)
            for done in answers:
                self._keep(done)
                on_run()

    def write(self, folder: Path, command: str, *, figures: bool = False) -> None:
        """The table and the page of the finished runs."""
        from experiments.studies.sweep.page import sweep_page

        write_csv(folder / "sweep.csv", *self.sweep.table(self.rows))
        page = sweep_page(self.sweep, self.rows, self.scenario, command)
        page.save(folder / "sweep.html")
        if figures:
            page.save_figures(folder / "sweep-figures")

    def _jobs(self, trials: list[SweepTrial]) -> Iterator[_TrialJob]:
        for overrides, alike in itertools.groupby(trials, lambda trial: trial.overrides):
            scenario = load_scenario(self.sweep.source, overrides=overrides)
            market, homes = scenario.market, scenario.households
            for trial in alike:
                yield _TrialJob(trial.key, market, homes, trial.search, self.sweep.own_search)

    def _keep(self, done: _Finished) -> None:
        self._finished[done.key] = done
        if self._journal is None:
            return
        try:
            self._journal.parent.mkdir(parents=True, exist_ok=True)
            with self._journal.open("ab") as file:
                file.write(b"\n" + msgspec.json.encode(done))
        except OSError as error:
            raise StorageError(f"{self._journal}: cannot be written: {error.strerror}") from None


def _negotiate(job: _TrialJob) -> _Finished:
    outcome = negotiate_directly(job.market, job.households, job.search, job.own_search).outcome()
    return _Finished(job.key, len(job.households), msgspec.structs.replace(outcome, history=[]))
