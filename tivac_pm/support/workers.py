"""Running independent tasks on threads or on the user's executor, with progress bars."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from importlib.util import find_spec
from threading import get_ident
from typing import Any, TypeVar

from rich import progress as bars
from rich.console import Console

from tivac_pm.support import arguments, blas, executors

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Out = TypeVar("Out")


@dataclass(frozen=True)
class Workers:
    """Where tasks run. Results come back in the tasks' order, so the place changes nothing."""

    threads: ThreadPoolExecutor | None = None
    executor: Any = None
    progress: bool = False
    count: int = 1

    def local(self, task: Callable[[Item], Out], items: Iterable[Item]) -> list[Out]:
        """Run short tasks in this process."""
        return list((self.threads.map if self.threads else map)(task, items))

    def stream(
        self, task: Callable[[Shared, Item], Out], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Out]:
        """Yield ``task(shared, item)`` for each item, on the executor if there is one."""
        pool = self.threads if self.executor is None else self.executor
        if pool is None:
            yield from (task(shared, item) for item in items)
            return
        channel = executors.channel(pool, task, shared)
        pending: deque[tuple[Any, Item]] = deque()
        try:
            for item in items:
                pending.append((channel.submit(item), item))
                if len(pending) >= channel.window:
                    yield channel.result(*pending.popleft())
            while pending:
                yield channel.result(*pending.popleft())
        finally:
            for future, _ in pending:
                with suppress(Exception):  # the error that brought us here is the one to tell
                    future.cancel()

    def whole_fits(
        self, task: Callable[[Shared, Item, "Workers"], Out], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Out]:
        """``stream`` for tasks with parallel work of their own, for which they get workers.

        Here they take turns, each with every thread. On an executor each gets one thread.
        """
        if self.executor is None:
            return (task(shared, item, replace(self, progress=False)) for item in items)
        return self.stream(_on_one_thread, (task, shared), items)

    def side_by_side(
        self, task: Callable[[Shared, Item, "Workers"], Out], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Out]:
        """As ``whole_fits``, for many tasks: here too each gets one thread, so that none idles."""
        if self.executor is None:
            return self.stream(lambda common, item: task(common, item, Workers()), shared, items)
        return self.whole_fits(task, shared, items)

    @contextmanager
    def bar(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Show a bar on standard error; yield the function that advances it."""
        if not self.progress:
            yield lambda _: None
            return
        # Rich draws in a notebook through ipywidgets, and warns where that is missing.
        console = Console(stderr=True, force_jupyter=None if find_spec("ipywidgets") else False)
        with bars.Progress(
            bars.TextColumn("{task.description:<22}", markup=False),
            bars.BarColumn(bar_width=30),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            console=console,
            redirect_stdout=False,
        ) as shown:
            task = shown.add_task(label, total=total)
            yield lambda steps: shown.advance(task, steps)
            shown.update(task, total=shown.tasks[0].completed)


_STARTED: ContextVar[tuple[int, Workers] | None] = ContextVar("workers", default=None)


@contextmanager
def start_workers(workers: int | None, executor: Any, progress: bool) -> Iterator[Workers]:
    """Start threads, one a core by default."""
    n = _cores() if workers is None else arguments.integer("workers", workers, 1, 1024)
    if executor is not None:
        executors.require_usable(executor)
    with ExitStack() as stack:
        stack.enter_context(blas.one_thread())
        threads = ThreadPoolExecutor(n, "tivac", blas.hold_accelerate) if n > 1 else None
        if threads:
            stack.callback(threads.shutdown, cancel_futures=True)
        started = Workers(threads, executor, bool(progress), n)
        stack.callback(_STARTED.reset, _STARTED.set((get_ident(), started)))
        yield started


def share_out(task: Callable[[Item], Out], items: Sequence[Item]) -> list[Out]:
    """``Workers.local``, for code too deep to be handed workers.

    It uses those that this thread started. So within one of their tasks it runs in turn.
    """
    starter, workers = _STARTED.get() or (None, Workers())
    return (workers if starter == get_ident() and len(items) > 1 else Workers()).local(task, items)


def _on_one_thread(job: tuple[Callable[[Any, Any, Workers], Out], Any], item: Any) -> Out:
    with start_workers(1, None, False) as workers:
        return job[0](job[1], item, workers)


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
