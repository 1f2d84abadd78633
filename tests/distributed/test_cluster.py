import os
import signal
import socket
from functools import partial

import numpy as np
import pytest

from streamlm.base.errors import ModelError, StreamlmError, UsageError
from streamlm.distributed import cluster
from streamlm.distributed.cluster import open_cluster
from streamlm.store.scratch import fresh_path

pytest.importorskip("distributed")


@pytest.mark.parametrize(
    ("workers", "address"),
    [(0, None), (1.5, None), (2, "tcp://127.0.0.1:1"), (None, ""), (None, "no port")],
)
def test_bad_usage_is_refused_before_anything_starts(workers, address):
    with pytest.raises(UsageError):
        cluster.require_one_cluster(workers, address)


def test_numpy_s_integers_count_workers():
    with open_cluster(np.int64(1), None) as started:
        assert started.threads == 1


def test_an_unreachable_scheduler(monkeypatch, trained, text_file):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
    model = trained(["a b"])
    with pytest.raises(StreamlmError, match=f"no Dask scheduler answers at {address}"):
        model.ingest_files(text_file(5), scheduler=address)
    assert model.info()["sentences"] == 1


def test_a_secure_scheduler_without_certificates():
    with socket.socket() as ours, pytest.raises(StreamlmError, match="needs certificates"):
        ours.bind(("127.0.0.1", 0))
        with open_cluster(None, f"tls://127.0.0.1:{ours.getsockname()[1]}"):
            pass


def test_a_scheduler_with_no_workers_and_one_that_dies(monkeypatch, start_cluster):
    from distributed import Client

    monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 0.2)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)
    with start_cluster(0) as (address, process):
        with pytest.raises(StreamlmError, match="dask worker"), open_cluster(None, address):
            pass
        # As if there were a worker, which has not got round to the task.
        monkeypatch.setattr(Client, "nthreads", lambda _: {"a worker": 1})

        def items():
            yield 1
            os.kill(process.pid, signal.SIGKILL)

        with pytest.raises(StreamlmError, match="went away"), open_cluster(None, address) as opened:
            list(opened.map(abs, items()))


def test_a_worker_with_another_version(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "VERSION", "0.0.0")
    with open_cluster(None, scheduler) as opened, pytest.raises(StreamlmError, match="0.0.0"):
        list(opened.map(abs, [1]))


def test_a_cluster_that_lacks_the_code(scheduler, monkeypatch, tmp_path):
    (tmp_path / "only_here.py").write_text("def work(item): pass")
    monkeypatch.syspath_prepend(tmp_path)
    import only_here

    with open_cluster(None, scheduler) as opened, pytest.raises(StreamlmError, match="install"):
        list(opened.map(only_here.work, [1]))


def test_a_worker_that_cannot_see_the_storage(scheduler, tmp_path):
    with open_cluster(None, scheduler) as opened, pytest.raises(ModelError, match="cannot see"):
        list(opened.map(partial(fresh_path, tmp_path / "elsewhere"), ["run"]))
