"""Work on other processes, and on a real Dask cluster on loopback."""

import json
import os
import pickle
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr

import tivac_pm as tv
from support import model
from tivac_pm.cli.main import main
from tivac_pm.frequentist import bootstrap
from tivac_pm.support import executors

distributed = pytest.importorskip("distributed")
NESTED = {"band": "nested", "outer": 40, "inner": 5, "progress": False}


class Counting(Executor):
    """Passes tasks on, and notes their sizes."""

    def __init__(self, pool):
        self.pool, self.sizes, self._max_workers = pool, [], 2

    def submit(self, *task):
        self.sizes.append(len(pickle.dumps(task)))
        return self.pool.submit(*task)


def test_other_processes_give_the_same_result_without_the_data_in_every_task(data):
    paper = model(data)
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        executor = Counting(pool)
        remote = paper.fit_map(10, executor=executor, **NESTED)
    xr.testing.assert_identical(remote, paper.fit_map(10, **NESTED))
    assert 2 <= sum(size > 10_000 for size in executor.sizes) < len(executor.sizes) / 2


def test_a_worker_that_lacks_the_data_is_sent_them(data, monkeypatch):
    class Forgetful(dict):
        def __setitem__(self, *_):
            pass

    monkeypatch.setattr(executors, "_received", Forgetful())
    paper = model(data)
    with ThreadPoolExecutor(1) as pool:
        remote = paper.fit_map(10, executor=Counting(pool), **NESTED)
    xr.testing.assert_identical(remote, paper.fit_map(10, **NESTED))


def test_data_that_one_worker_has_used_can_be_copied_to_another(data, monkeypatch):
    monkeypatch.setattr(executors, "_received", {})
    with ThreadPoolExecutor(1) as pool:
        model(data).fit_map(10, executor=Counting(pool), **NESTED)
    (used,) = executors._received.values()
    copy = pickle.loads(pickle.dumps(used))
    np.testing.assert_equal(bootstrap._run(copy, range(2)), bootstrap._run(used, range(2)))
    with pytest.raises(TypeError, match="addresses"):
        pickle.dumps(used.refitter)


def test_a_broken_executor_is_a_tivac_error(data):
    pool = ProcessPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(tv.TivacError, match="executor could not finish"):
        model(data).fit_map(10, executor=pool, **NESTED)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the cluster did not get there"
        time.sleep(0.01)


@pytest.fixture
def cluster(tmp_path):
    """A client, and its two workers' processes by name."""
    file, started = tmp_path / "scheduler.json", {}

    def start(name, *arguments):
        common = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"]
        started[name] = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                *common,
                "--dashboard-address",
                "127.0.0.1:0",
            ],
            stderr=subprocess.DEVNULL,
            env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
        )

    try:
        start("scheduler", "scheduler", "--port", "0")
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        for name in "ab":
            start(name, "worker", "--nthreads", "1", "--no-nanny", "--name", name)
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, started
    finally:
        for process in started.values():
            process.kill()
            process.wait()


@pytest.mark.filterwarnings("ignore:.*(The chains have not mixed|draws diverged)")
@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_result_even_if_a_worker_is_killed(cluster, data, tmp_path):
    client, processes = cluster
    paper = model(data)
    xr.testing.assert_identical(
        paper.fit_map(10, executor=client, **NESTED), paper.fit_map(10, **NESTED)
    )

    data.to_csv(tmp_path / "visits.csv", index=False)
    line = "--outcomes y1 y2 --time t --subject id --covariates x --segments 8 --paper --outer 40"
    where = ["--scheduler", client.scheduler.address, "--out", str(tmp_path)]
    assert main(["fit", str(tmp_path / "visits.csv"), *line.split(), *where]) == 0
    xr.testing.assert_identical(
        tv.load(tmp_path / "result.nc"), paper.fit_map(band="nested", outer=40)
    )

    def busy_holder():
        """The worker that opened the data, once work is under way and more is queued."""
        names = {
            address: each["name"] for address, each in client.scheduler_info()["workers"].items()
        }
        holders = [where for key, where in client.who_has().items() if key.startswith("_open")]
        done = any(key.startswith("_apply") and where for key, where in client.who_has().items())
        return done and holders and holders[0] and names[holders[0][0]]

    def kill():
        wait_for(lambda: killed.append(busy_holder()) or killed[-1])
        processes[killed[-1]].kill()
        killed.append("finished" if finished.is_set() else "part-way")

    long, killed, finished = NESTED | {"outer": 1500, "inner": 50}, [], threading.Event()
    wait_for(lambda: not client.who_has())
    killer = threading.Thread(target=kill)
    killer.start()
    survived = paper.fit_map(10, executor=client, **long)
    finished.set()
    killer.join()
    assert killed[-1] == "part-way"
    assert len(client.nthreads()) == 1
    xr.testing.assert_identical(survived, paper.fit_map(10, **long))

    only = {"bends": [3], "penalty_orders": [], "segments": [], "progress": False}
    posterior = paper.fit_nuts(progress=False)
    remote = paper.sensitivity(posterior, executor=client, **only)
    xr.testing.assert_identical(remote, paper.sensitivity(posterior, **only))

    client.close()
    with pytest.raises(tv.TivacError, match="client is closed"):
        paper.fit_map(executor=client)


@pytest.mark.parametrize("form", ["tcp://127.0.0.1:{}", "127.0.0.1:port", ""])
def test_an_unreachable_scheduler_is_a_clear_error(data, tmp_path, capsys, form):
    data.to_csv(tmp_path / "visits.csv", index=False)
    line = ["fit", str(tmp_path / "visits.csv"), "--outcomes", "y1", "y2", "--time", "t"]
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        status = main(
            [*line, "--subject", "id", "--scheduler", form.format(reserved.getsockname()[1])]
        )
    assert status == 2
    assert "Cannot reach a Dask scheduler" in capsys.readouterr().err
