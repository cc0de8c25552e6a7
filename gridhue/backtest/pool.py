"""Runs days side by side. The days of one run go in order, and stay in one process."""

import _thread
import contextlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait

from grid_scheduler.parallel.launch import ONE_THREAD
from gridhue.backtest.days import Day
from gridhue.backtest.runs import Finished, Run
from protocol.errors import InputError, RunError

PATIENCE_S = 10.0

Working = Callable[[Day, str, str], None]
"""Is told how far a day has come under a policy."""


@dataclass(eq=False)
class Chain:
    """A run, and the days that it has yet to finish."""

    run: Run
    days: list[Day]
    worker: Connection | None = None

    def __str__(self) -> str:
        return f"{self.days[0].name} under {self.run.policy}"


def side_by_side(
    chains: Sequence[Chain], jobs: int, working: Working
) -> Generator[Finished, None, None]:
    """At most `jobs` at a time, the earliest day first."""
    waiting = [chain for chain in chains if chain.days]
    with contextlib.ExitStack() as stack:
        yield from _in_processes(waiting, jobs, working, stack)


def _in_processes(
    waiting: list[Chain], jobs: int, working: Working, stack: contextlib.ExitStack
) -> Iterator[Finished]:
    busy: dict[Connection, Chain] = {}
    idle: list[Connection] = []
    while waiting or busy:
        while waiting and len(busy) < jobs:
            waiting.remove(chain := min(waiting, key=lambda own: own.days[0].first_hour))
            run = None if chain.worker else chain.run
            chain.worker = chain.worker or (idle.pop() if idle else stack.enter_context(_worker()))
            busy[chain.worker] = chain
            with _alive(chain):
                chain.worker.send((run, chain.days[0]))
        ready = wait(list(busy))
        for worker, chain in [entry for entry in busy.items() if entry[0] in ready]:
            with _alive(chain):
                message = worker.recv()
            if isinstance(message, RunError):
                raise RunError(f"{chain}: {message}")
            if isinstance(message, BaseException):
                raise message
            if isinstance(message, str):
                working(chain.days[0], chain.run.policy, message)
                continue
            del busy[worker], chain.days[0]
            if chain.days:
                waiting.append(chain)
            else:
                idle.append(worker)
            yield message


@contextlib.contextmanager
def _alive(chain: Chain) -> Iterator[None]:
    try:
        yield
    except (EOFError, ConnectionError):
        raise RunError(f"the process that ran {chain} ended without warning") from None


@contextlib.contextmanager
def _worker() -> Iterator[Connection]:
    context = multiprocessing.get_context("spawn")
    (ours, theirs), (lifeline, held) = context.Pipe(), context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(theirs, lifeline))
    before = {name: os.environ.get(name) for name in ONE_THREAD}
    os.environ.update(ONE_THREAD)
    interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)  # the child inherits that as it loads
    try:
        process.start()
    finally:
        signal.signal(signal.SIGINT, interrupt)
        for name, value in before.items():
            os.environ.pop(name)
            os.environ.update({} if value is None else {name: value})
    theirs.close()
    lifeline.close()
    try:
        yield ours
    finally:
        held.close()
        ours.close()
        process.join()


def _serve(link: Connection, lifeline: Connection) -> None:
    """Ctrl-C is for the parent. Once that lets go of `lifeline`, or is killed, this process ends,
    and first ends its solve."""
    os.setpgid(0, 0)
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def end_with_the_parent() -> None:
        lifeline.poll(None)
        _thread.interrupt_main()
        time.sleep(PATIENCE_S)
        os._exit(1)

    with contextlib.suppress(KeyboardInterrupt, EOFError, ConnectionError):
        threading.Thread(target=end_with_the_parent, daemon=True).start()
        run, day = link.recv()
        while True:
            try:
                link.send(run.finish(day, link.send))
            except (InputError, RunError, OSError) as error:
                link.send(error)
            begun, day = link.recv()
            run = begun or run
    os._exit(0)
