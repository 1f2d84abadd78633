"""A Dask cluster, seen as one thing: a `map` whose tasks may run more than once."""

import contextlib
import logging
import re
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from itertools import count, islice
from numbers import Integral
from typing import Any, TypeVar

from streamlm.base import VERSION
from streamlm.base.errors import StreamlmError, UsageError, import_extra
from streamlm.distributed import notices

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10
FIRST_WORKER_SECONDS = 20
NEXT_WORKER_SECONDS = 600  # once work is under way, there is more to lose by giving up
_POLL_SECONDS = 0.01
_POLLS_PER_ROLL_CALL = 100
_TASKS_PER_THREAD = 3
_ADDRESS = re.compile(r"((tcp|tls|ws|wss|ucx)://)?[^/\s]+:\d{1,5}")
_LEAVE_INTERRUPTS_TO_THE_CLIENT = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"

_logger = logging.getLogger("streamlm.distributed")

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass
class _Outcome:
    result: Any
    notices: list[notices.Notice]
    cpu_seconds: float


class Cluster:
    def __init__(self, client: Any, *, is_local: bool) -> None:
        self._client, self._address, self.is_local = client, client.scheduler.address, is_local
        self._said: set[notices.Notice] = set()
        self.threads = 0
        self._require_workers(FIRST_WORKER_SECONDS)

    def map(
        self, work: Callable[[Item], Result], items: Iterable[Item], *, ordered: bool = True
    ) -> Iterator[Result]:
        """`work` of each item, with a bounded number under way, started in the items' order.

        A task's whole effect must be its result: a lost worker's tasks are run again.
        """
        name = getattr(work, "func", work).__name__.strip("_")
        numbered, cpu_seconds = enumerate(items), []
        under_way: list[Any] = []
        try:
            while True:
                room = max(_TASKS_PER_THREAD * self.threads - len(under_way), 0)
                for number, item in islice(numbered, room):
                    # Inside a `partial`, Dask does not search the arguments for keys and futures.
                    task = partial(_perform, VERSION, work, item)
                    key = f"{name}-{uuid.uuid4().hex}"
                    under_way.append(self._client.submit(task, key=key, priority=-number))
                if not under_way:
                    break
                outcome = self._take(under_way, 1 if ordered else len(under_way))
                for notice in outcome.notices:
                    if notice not in self._said:
                        self._said.add(notice)
                        notice.repeat()
                cpu_seconds.append(outcome.cpu_seconds)
                yield outcome.result
        finally:
            for future in under_way:
                future.release()
        _logger.debug("%(stage)s: %(cpu_seconds)s", {"stage": name, "cpu_seconds": cpu_seconds})

    def on_each_worker(self, work: Callable[[], None]) -> None:
        """For tidying up, so a failure does not matter."""
        with contextlib.suppress(Exception):
            self._client.run(work, on_error="ignore")

    def _take(self, futures: list, among: int) -> _Outcome:
        """Remove whichever of the first so many futures is done first, and give its outcome."""
        from distributed import KilledWorker

        polls = count(1)
        try:
            while not (done := [future for future in futures[:among] if future.done()]):
                time.sleep(_POLL_SECONDS)  # Dask's `wait` would need us to be the default client
                if not next(polls) % _POLLS_PER_ROLL_CALL:
                    self._require_workers(NEXT_WORKER_SECONDS)
            futures.remove(done[0])
            return done[0].result()
        except KilledWorker as error:
            raise StreamlmError(
                "one task was on several Dask workers as they died, perhaps for lack of memory; "
                "give a --memory below each worker's limit divided by its threads"
            ) from error
        except CancelledError as error:
            raise self._lost() from error
        except (ImportError, RuntimeError) as error:
            if not isinstance(error, ImportError) and "deserializ" not in str(error):
                raise
            raise StreamlmError(
                f"the Dask cluster at {self._address} cannot load the work; install streamlm "
                f"{VERSION} on its scheduler and on every worker"
            ) from error

    def _require_workers(self, patience: float) -> None:
        deadline = time.monotonic() + patience
        while not (threads := self._count_threads()):
            if time.monotonic() > deadline:
                raise StreamlmError(
                    f"the Dask scheduler at {self._address} has had no worker for {patience} s; "
                    f"start one with `dask worker {self._address}`, and run the command again"
                )
            time.sleep(0.1)
        self.threads = threads

    def _count_threads(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        try:
            return sum(self._client.nthreads().values())
        except OSError as error:
            raise self._lost() from error

    def _lost(self) -> StreamlmError:
        return StreamlmError(
            f"the Dask scheduler at {self._address} went away or cancelled the work; "
            "the model is unchanged, so run the command again"
        )


def require_one_cluster(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise UsageError("give --workers to start a cluster, or --scheduler to use one; not both")
    if scheduler is None and not (isinstance(workers, Integral) and workers >= 1):
        raise UsageError(f"workers is {workers!r}; give a whole number, 1 or more")
    if scheduler is not None and not _ADDRESS.fullmatch(str(scheduler)):
        raise UsageError(f"scheduler is {scheduler!r}; give an address like tcp://{LOOPBACK}:8786")
    import_extra("distributed", "dask", "working on Dask")


@contextlib.contextmanager
def open_cluster(workers: int | None, scheduler: str | None) -> Iterator[Cluster]:
    """So many new worker processes on this machine, or else the cluster at that address."""
    require_one_cluster(workers, scheduler)
    from distributed import Client

    with contextlib.ExitStack() as stack:
        address = scheduler or stack.enter_context(_local_cluster(int(workers or 0)))
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, OverflowError) as error:
            raise StreamlmError(
                f"no Dask scheduler answers at {address}; check the address, "
                "or start one with `dask scheduler`"
            ) from error
        except (TypeError, ImportError, RuntimeError) as error:
            raise StreamlmError(
                f"cannot connect to the Dask scheduler at {address}: {_remedy(address, error)}"
            ) from error
        stack.callback(client.close)
        yield Cluster(client, is_local=scheduler is None)


def _remedy(address: str, error: Exception) -> str:
    if address.startswith(("tls:", "wss:")):
        return (
            "it needs certificates; name a CA file, and the client's certificate and key, under "
            "distributed.comm.tls in Dask's configuration"
        )
    return f"{error}; check the address, and that Dask supports its protocol"


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[str]:
    import dask
    from distributed import LocalCluster

    settings = {
        # Dask opens HTTP ports even with no dashboard. These are on loopback, and serve nothing.
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "distributed.worker.profile.enabled": False,
        # With Dask's value, every chunk's arrays go back to the system and are faulted in again.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    }
    with dask.config.set(settings):
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=LOOPBACK,
                protocol="tcp",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
                memory_limit=0,  # tasks keep within `memory`, and leave Dask nothing to spill
                silence_logs=logging.CRITICAL,
                preload=[_LEAVE_INTERRUPTS_TO_THE_CLIENT],
            )
        except RuntimeError as error:
            raise StreamlmError(
                f"{workers} Dask worker(s) failed to start. Each imports the main script, so "
                'a script must call streamlm under `if __name__ == "__main__":`'
            ) from error
        with cluster:
            yield cluster.scheduler_address


def _perform(version: str, work: Callable[[Item], Any], item: Item) -> _Outcome:
    if version != VERSION:
        raise StreamlmError(
            f"a Dask worker has streamlm {VERSION}; install {version} on every worker"
        )
    start = time.thread_time()
    with notices.collected() as said:
        result = work(item)
    return _Outcome(result, said, time.thread_time() - start)
