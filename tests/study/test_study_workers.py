"""Real worker processes: loky's, a local Dask cluster's, and runs that are cut short."""

import contextlib
import importlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import pandas as pd
import pytest
from joblib.externals.loky.process_executor import TerminatedWorkerError

from ccrnoma.study import workers
from ccrnoma.study.chunks import run_chunk
from tests.study_support import SMALL, assert_same_results, equal_power, study

N_DROPS = 100
SCRIPT = f"""
import os, sys, time
from tests.study_support import equal_power, study

def logged(problem, seed):
    with open("solved.log", "a") as log:
        print(seed, os.getpid(), file=log)
    while seed >= 40 and os.path.exists("hold"):
        time.sleep(0.02)
    return equal_power(problem)

kept = {{"store": "store", "version": 1}}
table = study(schemes=[logged], n_drops={N_DROPS}, **kept, n_jobs=int(sys.argv[1]))
table.to_csv(sys.argv[2], index=False)
"""


def lottery(problem, seed):
    return equal_power(problem, 1 / (1 + seed % 7))


MIXED = {
    "sweep": {"min_rate": [0, 1e-3]},
    "schemes": ["exact", "no-sic", "random-pairing", lottery],
    "n_drops": 25,
}


@contextlib.contextmanager
def started(folder, n_jobs, output="table.csv"):
    with (folder / f"{output}.err").open("w") as errors:
        process = subprocess.Popen(
            [sys.executable, "-c", SCRIPT, str(n_jobs), output],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
            stderr=errors,
            start_new_session=True,
            # A shell's background job inherits an ignored Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS, if all have ended
            os.killpg(process.pid, signal.SIGKILL)  # its own group: it and its workers
        process.wait()


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def wait_until(condition, within_s=180):
    deadline = time.monotonic() + within_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def solved(folder):
    log = folder / "solved.log"
    return [tuple(map(int, line.split())) for line in log.read_text().splitlines()]


def stored(folder):
    chunks = (json.loads(path.read_text()) for path in folder.glob("store/*/*.json"))
    return sorted(row["drop"] for chunk in chunks for row in chunk["rows"])


def assert_complete(path):
    expected = study(schemes=[equal_power], n_drops=N_DROPS)["objective"]
    assert pd.read_csv(path)["objective"].tolist() == pytest.approx(expected.tolist(), rel=1e-12)


def test_results_do_not_depend_on_the_number_of_workers():
    assert_same_results(study(**MIXED), study(**MIXED, n_jobs=2))
    slow = {"schemes": ["sca", "sca-paper"], "n_drops": 6}
    assert_same_results(study(**slow), study(**slow, n_jobs=2))


def test_workers_run_the_callers_version_of_a_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_schemes.py").write_text(
        "import functools\nfrom tests.study_support import equal_power\nSHARE = 1\n"
        "@functools.cache\ndef share(): return SHARE\n"
        "def scheme(problem): return equal_power(problem, share())"
    )
    module = importlib.import_module("my_schemes")
    for module.SHARE in (0.5, 0.25):
        table = study(schemes=[module.scheme], n_jobs=2)
        assert table["primary_power_w"].tolist() == [10 * module.SHARE] * 4
    del sys.modules["my_schemes"]


def test_a_scheme_that_cannot_travel_is_refused_clearly():
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"cannot be sent.*n_jobs=1"):
        study(schemes=[lambda problem: lock and None], n_jobs=2)


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("mishap", ["ctrl-c", "killed"])
def test_a_rerun_after_a_mishap_computes_only_what_is_missing(tmp_path, mishap):
    (tmp_path / "hold").touch()
    with started(tmp_path, n_jobs=2) as process:
        wait_until(lambda: len(stored(tmp_path)) == 40 and max(solved(tmp_path))[0] >= 40)
        if mishap == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
        else:
            os.kill(process.pid, signal.SIGKILL)
        assert process.wait(timeout=60) != 0
        for _, worker in solved(tmp_path):  # one is held in its scheme, so it must be ended
            wait_until(lambda pid=worker: not is_running(pid), within_s=20)
    if mishap == "killed":
        assert process.returncode == -signal.SIGKILL
    else:
        assert "KeyboardInterrupt" in (tmp_path / "table.csv.err").read_text()

    (tmp_path / "hold").unlink()
    (tmp_path / "solved.log").unlink()
    with started(tmp_path, n_jobs=1) as process:
        assert process.wait(timeout=180) == 0
    assert [seed for seed, _ in solved(tmp_path)] == [*range(40, N_DROPS)]
    assert_complete(tmp_path / "table.csv")


def test_a_scheme_that_kills_its_worker_costs_only_that_drop():
    def fatal(problem, seed):
        return os._exit(1) if seed == 2 else equal_power(problem)

    with pytest.warns(UserWarning, match=r"'fatal' failed on 1 .* died on drop 2 \(seed 2\) at"):
        table = study(schemes=[equal_power, fatal], sweep={"min_rate": [1e-9]}, n_jobs=2)
    assert table.query("status != 'feasible'")[["drop", "scheme"]].to_numpy().tolist() == [
        [2, "fatal"]
    ]


def test_a_scheme_that_always_kills_its_worker_is_given_up_and_a_lone_loss_is_not(monkeypatch):
    """Threads stand in for processes, whose starts would take a minute."""

    def lossy(chunk, failures):
        if not failures and (1 in chunk.schemes or next(accidents, False)):
            raise TerminatedWorkerError
        return run_chunk(chunk, failures)

    accidents = iter([True])
    monkeypatch.setattr(workers, "run_chunk", lossy)
    with joblib.parallel_config(backend="threading"):
        assert set(study(schemes=[equal_power], n_jobs=2)["status"]) == {"feasible"}
        assert not list(accidents)
        with pytest.warns(UserWarning, match="'b' failed on 45"):
            table = study(schemes={"a": equal_power, "b": equal_power}, n_drops=45, n_jobs=2)
    assert set(table.query("scheme == 'a'")["status"]) == {"feasible"}
    assert table.query("scheme == 'b'")["message"].str.startswith("not run").sum() == 40


def test_a_backend_that_cannot_stream_is_refused_clearly():
    with (
        joblib.parallel_config(backend="multiprocessing"),
        pytest.raises(ValueError, match="leave the backend at its default"),
    ):
        study(n_jobs=2)


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_two_runs_share_a_store(tmp_path):
    (tmp_path / "hold").touch()
    (tmp_path / "solved.log").touch()
    with started(tmp_path, 1, "a.csv") as a, started(tmp_path, 1, "b.csv") as b:
        wait_until(lambda: sum(seed == 40 for seed, _ in solved(tmp_path)) == 2)
        (tmp_path / "hold").unlink()
        assert (a.wait(timeout=180), b.wait(timeout=180)) == (0, 0)
    assert_complete(tmp_path / "a.csv")
    assert_complete(tmp_path / "b.csv")
    assert stored(tmp_path) == list(range(N_DROPS))


def test_the_same_study_runs_on_a_dask_cluster(tmp_path):
    from distributed import Client, LocalCluster

    def where(problem):
        raise RuntimeError(os.getpid())

    def dies_once(problem, seed):
        if seed == 15 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return equal_power(problem)

    drops = [SMALL.draw(seed=seed).channels for seed in range(25)]
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, processes=True, **local) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        table = study(**MIXED, n_jobs=None, store=tmp_path / "store", version=1)
        own = study(**MIXED, n_jobs=None, drops=drops)
        with pytest.warns(UserWarning, match="failed"):
            places = study(schemes=[where], n_drops=40, n_jobs=None)["message"]
        workers = {f"RuntimeError: {pid}" for pid in client.run(os.getpid).values()}
        assert set(places) <= workers
        survived = study(schemes=[dies_once], n_drops=30, n_jobs=None)
    assert (tmp_path / "died").exists()
    assert survived["status"].tolist() == ["feasible"] * 30
    assert_same_results(table, study(**MIXED))
    assert_same_results(own, study(**MIXED, drops=drops))
    assert study(**MIXED, store=tmp_path / "store", version=1).equals(table)
