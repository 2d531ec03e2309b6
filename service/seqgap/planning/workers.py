"""Seeded work in pieces, on several cores.

A piece's size and seed never depend on the number of workers, so neither does any result.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Self, TypeVar

import numpy as np

Result = TypeVar("Result")
# Told the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]


def generator(seed: int, *place: int) -> np.random.Generator:
    """An independent stream for each place. SFC64 is numpy's quickest source."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=place)))


def pieces(total: int, size: int) -> list[int]:
    return [min(size, total - start) for start in range(0, total, size)]


def part_of(progress: Progress, before: float, size: float, whole: float) -> Progress:
    """The progress of one stage, which is `size` of the `whole` and follows `before`."""
    return lambda share: progress((before + share * size) / whole)


def cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def start_worker() -> None:
    # Ctrl-C is for the parent to handle, and a worker must not outlive a parent that is killed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


class Workers:
    """With a count of 1, the work runs in this process."""

    def __init__(self, count: int = 1) -> None:
        self._ahead = 2 * count
        self._pool = None
        if count > 1:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(count, context, start_worker)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def run(self, tasks: Sequence[Callable[[], Result]], progress: Progress) -> list[Result]:
        return list(self.each(tasks, progress))

    def each(self, tasks: Sequence[Callable[[], Result]], progress: Progress) -> Iterator[Result]:
        """The results one by one, for a caller that need not keep them all."""
        for done, result in enumerate(self._in_order(tasks), 1):
            progress(done / len(tasks))
            yield result

    def _in_order(self, tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        """Only a few tasks run ahead, which bounds the memory and the wait after Ctrl-C."""
        if self._pool is None:
            yield from (task() for task in tasks)
            return
        waiting: deque[Future[Result]] = deque()
        for task in tasks:
            waiting.append(self._pool.submit(task))
            if len(waiting) >= self._ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
