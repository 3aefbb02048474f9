"""Sending tasks to the user's executor, with the data that they share sent once to each worker."""

import os
import pickle
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from tivac_pm._version import __version__
from tivac_pm.errors import TivacError, option, warn
from tivac_pm.support.blas import accelerate_held
from tivac_pm.support.remarks import Code, Remark

Task = Callable[[Any, Any], Any]

_CONNECT_SECONDS = 5
# In a worker: the shared data of the latest jobs, by key.
_received: dict[str, Any] = {}
_KEPT = 2


class Direct:
    """For threads, which share memory."""

    window = 256

    def __init__(self, pool: Any, task: Task, shared: Any) -> None:
        self.pool, self.task, self.shared = pool, task, shared

    def submit(self, item: Any) -> Any:
        return self.pool.submit(_call, self.task, self.shared, item)

    def result(self, future: Any, _item: Any) -> Any:
        return future.result()


class _Remote(Direct):
    """For any executor. It cannot address a worker, so workers keep the data or ask for them."""

    def __init__(self, pool: Any, task: Task, shared: Any) -> None:
        super().__init__(pool, task, (__version__, pickle.dumps(shared)))
        self.key = uuid.uuid4().hex
        # An idle pool deals its first tasks to different workers, so those carry the data.
        self.carriers = getattr(pool, "_max_workers", None) or os.cpu_count() or 1
        self.window = 2 * self.carriers if hasattr(pool, "_max_workers") else Direct.window

    def submit(self, item: Any) -> Any:
        self.carriers -= 1
        return self._send(item, self.carriers >= 0)

    def result(self, future: Any, item: Any) -> Any:
        with _failures():
            ran, value = future.result()
            return value if ran else self._send(item, True).result()[1]

    def _send(self, item: Any, carry: bool) -> Any:
        with _failures():
            return self.pool.submit(_run, self.task, self.key, self.shared if carry else None, item)


class _Dask(Direct):
    """The data are the result of a task. Unlike scattered data, that outlives any worker."""

    window = 10_000

    def __init__(self, pool: Any, task: Task, shared: Any) -> None:
        with _failures():
            if not pool.nthreads():
                warn(
                    [
                        Remark(
                            Code.NO_WORKERS,
                            "The Dask scheduler has no workers yet. The work waits until one "
                            "joins.",
                        )
                    ]
                )
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                data = pool.submit(_open, __version__, pickle.dumps(shared), pure=False)
        super().__init__(pool, task, data)

    def submit(self, item: Any) -> Any:
        with _failures():
            # Pickled, an item is opaque: Dask would search it for tasks and keys.
            return self.pool.submit(_apply, self.task, self.shared, pickle.dumps(item), pure=False)

    def result(self, future: Any, _item: Any) -> Any:
        with _failures():
            return future.result()


def channel(pool: Any, task: Task, shared: Any) -> Direct:
    """The way to run ``task(shared, item)`` on this pool."""
    if isinstance(pool, ThreadPoolExecutor):
        return Direct(pool, task, shared)
    return (_Dask if _is_dask(pool) else _Remote)(pool, task, shared)


def require_usable(executor: Any) -> None:
    """Refuse, before any work, what is no executor or is a closed one."""
    if not callable(getattr(executor, "submit", None)):
        raise TivacError(
            f"{option('executor')} must be a concurrent.futures.Executor or a "
            f"dask.distributed.Client, not {executor!r}."
        )
    if _is_dask(executor) and executor.status != "running":
        raise TivacError(f"The Dask client is {executor.status}. Connect it to a scheduler first.")


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at ``address``."""
    try:
        from distributed import Client
    except ImportError as error:
        raise TivacError(
            f'{option("scheduler")} needs Dask. Install it: pip install "dask[distributed]"'
        ) from error
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError("the address is empty")
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, ValueError) as error:
        raise TivacError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Give the address that "
            "'dask scheduler' prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        yield client


def _is_dask(pool: Any) -> bool:
    return hasattr(pool, "scheduler_info") and hasattr(pool, "scatter")


@contextmanager
def _failures() -> Iterator[None]:
    try:
        yield
    except TivacError:
        raise
    except (Exception, CancelledError) as error:
        raise TivacError(
            f"The executor could not finish the work ({type(error).__name__}: {error}). Check that "
            f"its workers are running, with enough memory and with tivac-pm {__version__}."
        ) from error


def _open(version: str, payload: bytes) -> Any:
    if version != __version__:
        raise TivacError(f"A worker has tivac-pm {__version__}, not {version}. Install the same.")
    return pickle.loads(payload)


def _call(task: Task, shared: Any, item: Any) -> Any:
    with accelerate_held():
        return task(shared, item)


def _apply(task: Task, shared: Any, item: bytes) -> Any:
    return _call(task, shared, pickle.loads(item))


def _run(task: Task, key: str, payload: tuple[str, bytes] | None, item: Any) -> tuple[bool, Any]:
    """Whether this worker had the data, and if so the task's result."""
    shared = _received.get(key)
    if shared is None:
        if payload is None:
            return False, None
        shared = _received[key] = _open(*payload)
        for old in list(_received)[:-_KEPT]:
            _received.pop(old, None)
    return True, _call(task, shared, item)
