"""The memory and threads that a piece of work may use."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import TypeVar

from streamlm.base.errors import UsageError
from streamlm.base.sizes import parse_size

DEFAULT_MEMORY = "1G"
MIN_MEMORY = 1 << 20
INTERPRETER_BYTES = 160 << 20  # Python, NumPy, LLVM and the read buffers
_MEMORY_PER_THREAD = 128 << 20
_TIGHT_MEMORY, _M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = 512 << 20, -1, -3
_DEFAULT_THREAD_LIMIT = 8
_ITEMS_IN_TURN = 8

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Resources:
    memory: int
    threads: int

    @classmethod
    def of(cls, memory: str | int = DEFAULT_MEMORY, threads: int | None = None) -> "Resources":
        """Validate a user's settings. By default every core is used that memory allows."""
        size = parse_size(memory, "memory")
        if size < MIN_MEMORY:
            raise UsageError(f"memory {memory!r} is too little; give at least 1M, such as 512M")
        if threads is None:
            threads = max(1, min(_cores(), _DEFAULT_THREAD_LIMIT, size // _MEMORY_PER_THREAD))
        if not isinstance(threads, Integral) or threads < 1:
            raise UsageError(f"threads is {threads!r}; give a whole number, 1 or more")
        return cls(size, int(threads))

    @property
    def working_memory(self) -> int:
        """What a writer may hold in arrays, if the whole process is to stay within `memory`."""
        return max(self.memory - INTERPRETER_BYTES, self.memory // 4)

    def hold_no_freed_memory(self, in_use: int = 0) -> None:
        """If little is left, have glibc give large arrays back as they are freed, from now on.

        By itself it keeps up to 32 MB each, which is quicker and can double a writer's arrays.
        """
        is_tight = self.memory <= _TIGHT_MEMORY or self.memory - in_use <= _TIGHT_MEMORY // 2
        if is_tight and sys.platform == "linux":
            import ctypes

            if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
                set_option(_M_MMAP_THRESHOLD, min(max(self.memory >> 8, 1 << 20), 4 << 20))
                set_option(_M_TRIM_THRESHOLD, min(self.memory >> 6, 32 << 20))

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """`work` of each item, in order, on our threads, with a bounded number under way."""
        if self.threads == 1 or (isinstance(items, list) and len(items) <= 1):
            yield from map(work, items)
            return
        from concurrent.futures import Future, ThreadPoolExecutor

        pool = ThreadPoolExecutor(self.threads)
        under_way: deque[Future[Result]] = deque()
        try:
            for item in items:
                under_way.append(pool.submit(work, item))
                if len(under_way) > 2 * self.threads:
                    yield under_way.popleft().result()
            while under_way:
                yield under_way.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def map_all(self, work: Callable[[Item], Result], items: list[Item]) -> list[Result]:
        """As `map`, for results that are all kept. A slow item then holds no other thread up."""
        if self.threads == 1 or len(items) <= 1:
            return list(self.map(work, items))
        from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

        pool = ThreadPoolExecutor(self.threads)
        try:
            wait(futures := [pool.submit(work, item) for item in items], None, FIRST_EXCEPTION)
        finally:
            pool.shutdown(cancel_futures=True)
        return [future.result() for future in futures]

    def ahead(self, items: Iterable[Item]) -> Iterator[Item]:
        """If they turn out to be many, each is made on another thread while the last is in use."""
        items = iter(items)
        yield from islice(items, _ITEMS_IN_TURN if self.threads > 1 else None)
        if some := list(islice(items, 1)):
            from concurrent.futures import ThreadPoolExecutor

            with ThreadPoolExecutor(1) as pool:
                while some:
                    coming = pool.submit(list, islice(items, 1))
                    yield some.pop()
                    some = coming.result()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
