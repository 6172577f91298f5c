"""Spread tasks over workers, and hand their results back in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from vrlib.arguments import whole

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

# Enough to keep a cluster busy, and few enough that memory does not grow with n.
TASKS_IN_FLIGHT = 64


@contextmanager
def mapper(workers: int, executor: Executor | None) -> Iterator[Mapper]:
    """Provide a lazy, ordered `map`. The order is what makes a result the same to the last bit."""
    workers = whole("workers", workers)
    if executor is not None:
        if workers != 1:
            raise ValueError("give workers or executor, not both")
        if not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r}")
        yield partial(_ordered_map, executor, TASKS_IN_FLIGHT)
    elif workers == 1:
        yield map
    else:
        pool = ThreadPoolExecutor(workers)
        try:
            yield partial(_ordered_map, pool, 4 * workers)
        finally:
            pool.shutdown(cancel_futures=True)


def _ordered_map(
    executor: Executor, window: int, task: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    pending: deque[Future[Any]] = deque()
    try:
        for item in items:
            pending.append(executor.submit(task, item))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
