"""Runs jobs in worker processes, which loky starts afresh: a forked one hangs if its parent has used OpenMP."""

import multiprocessing
import pickle
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path

import cloudpickle
import loky

from mfsim.backtesting import worker
from mfsim.backtesting.day import Day, Played
from mfsim.backtesting.jobs import Job, Player, batches_of
from mfsim.backtesting.shared_state import is_users
from mfsim.errors import one_line
from mfsim.interrupts import Stop

POLL = 0.05  # seconds between two looks for an interrupt
BATCHES_A_WORKER = 2  # one that runs, and one that waits
DIED = "A worker process died, perhaps for lack of memory. The finished days are kept. Try again with workers=1."
NO_JOB = Job(sys.maxsize, 0)  # nobody knows which job a dead worker had, and any other may have finished


Running = dict[Future[str | None], deque[Job]]  # each batch that is under way, with the jobs that it has left


class CannotSend(Exception):
    """The strategy or a day cannot reach a worker. The text says why."""


def run_in_workers(
    player: Player,
    days: Sequence[Day],
    jobs: Sequence[Job],
    workers: int,
    stop: Stop,
    keep: Callable[[Job, Played], None],
) -> None:
    """Give each finished job to `keep`. After a failure, only the jobs that come before it are finished."""
    with ExitStack() as stack:
        stack.enter_context(_users_modules_by_value())
        try:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mfsim-", ignore_cleanup_errors=True)))
        except OSError as error:
            raise CannotSend(one_line(error)) from error
        files = _Files(folder, player, days, jobs)
        running: Running = {}
        try:
            with _executor(workers) as executor:
                waiting = deque(batches_of(jobs, workers))
                _drive(executor, files, waiting, running, BATCHES_A_WORKER * workers, stop, keep)
        finally:
            for job, played in _finished(running, files):  # some ended just before their workers were stopped
                keep(job, played)


def _drive(
    executor: loky.ProcessPoolExecutor,
    files: "_Files",
    waiting: deque[list[Job]],
    running: Running,
    most_running: int,
    stop: Stop,
    keep: Callable[[Job, Played], None],
) -> None:
    failed: list[Job] = []
    while not stop.is_set():
        try:
            while waiting and not failed and len(running) < most_running:
                batch = waiting.popleft()
                results = {job.strategy: files.result(job) for job in batch}
                running[executor.submit(worker.play, files.player, files.day(batch[0]), results)] = deque(batch)
            needed = [future for future, left in running.items() if not failed or (left and left[0] < min(failed))]
            if not needed:
                return
            done = wait(needed, POLL, FIRST_COMPLETED).done
            for job, played in _finished(running, files):
                keep(job, played)
                if played.failure:
                    failed.append(job)
            for future in done:
                if problem := future.result():
                    raise CannotSend(problem)
                del running[future]
        except loky.BrokenProcessPool:
            time.sleep(2 * POLL)  # a scheduler signals the workers too, and may reach them first
            if not stop.is_set():
                keep(NO_JOB, Played(None, DIED, []))
            return


def _finished(running: Running, files: "_Files") -> Iterator[tuple[Job, Played]]:
    """Take the results that have come since the last look."""
    for left in running.values():
        while left and files.result(left[0]).exists():
            job = left.popleft()
            yield job, files.take_result(job)


class _Files:
    """The folder through which work goes out and results come back. It holds only the days that are under way."""

    def __init__(self, folder: Path, player: Player, days: Sequence[Day], jobs: Sequence[Job]) -> None:
        self._folder = folder
        self._days = days
        self._jobs_left = Counter(job.day for job in jobs)
        self.player = self._written("player", player)

    def day(self, job: Job) -> Path:
        return self._written(f"day {job.day}", self._days[job.day])

    def result(self, job: Job) -> Path:
        return self._folder / f"result {job.day} {job.strategy}"

    def take_result(self, job: Job) -> Played:
        played = pickle.loads(self.result(job).read_bytes())
        self.result(job).unlink()
        self._jobs_left[job.day] -= 1
        if not self._jobs_left[job.day]:
            self.day(job).unlink()
        return played

    def _written(self, name: str, thing: object) -> Path:
        path = self._folder / name
        if not path.exists():
            try:
                with path.open("wb") as file:
                    cloudpickle.dump(thing, file)
            except Exception as error:
                raise CannotSend(one_line(error)) from error
        return path


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """A worker that imported them would miss what the user's program has changed in them since."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in registered and is_users(name) and getattr(module, "__name__", None) == name
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@contextmanager
def _executor(workers: int) -> Iterator[loky.ProcessPoolExecutor]:
    """Its workers have started. They are killed at the end, or when this process dies."""
    theirs, ours = multiprocessing.Pipe(duplex=False)
    with theirs, ours, warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", "A worker (stopped|was restarted)")  # loky renews one that has grown
        try:
            with _terminal_signals_blocked():
                executor = loky.ProcessPoolExecutor(workers, initializer=worker.start, initargs=(theirs,))
            stack.callback(executor.shutdown, kill_workers=True)
            with _terminal_signals_blocked():
                executor.submit(bool)  # the first call starts them all
        except (OSError, NotImplementedError) as error:
            raise CannotSend(one_line(error)) from error
        yield executor


@contextmanager
def _terminal_signals_blocked() -> Iterator[None]:
    """A terminal signals all its processes. Those that start in here inherit the block, so only the parent acts."""
    if sys.platform == "win32":
        yield
        return
    numbers = {signal.SIGINT, signal.SIGHUP}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    try:
        resource_tracker.ensure_running()  # or starting it later would lift the block
        signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
