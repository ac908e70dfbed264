import errno
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from whaletrials import InputError, RunError, run_trials
from whaletrials.rules.catalogue import resolve
from whaletrials.running import cluster, store, workers
from whaletrials.running.fingerprint import Fingerprint
from whaletrials.running.tasks import run_tasks


@pytest.fixture(autouse=True)
def kept(tmp_path, monkeypatch):
    monkeypatch.setenv("WHALETRIALS_CACHE", str(tmp_path / "kept"))
    return tmp_path / "kept" / "results"


def stamped(number):
    return {"number": number, "when": time.monotonic_ns()}


def stamps(*numbers):
    return [int(each["when"]) for each in run_tasks(stamped, [(n,) for n in numbers], "Test")]


def test_finished_work_is_kept_unless_it_is_damaged_or_the_run_is_fresh(kept, monkeypatch):
    first = stamps(1, 2, 1)
    assert first[0] == first[2] and stamps(2, 3)[0] == first[1]
    for damage in (
        lambda b: b[: len(b) // 2],
        lambda b: b"",
        lambda b: b.replace(b"'shape': ()", b"'shape': (,"),
    ):
        before = stamps(1)
        for path in kept.iterdir():
            path.write_bytes(damage(path.read_bytes()))
        assert stamps(1) != before
    before = stamps(1)
    monkeypatch.setenv("WHALETRIALS_FRESH", "a run")
    assert before != stamps(1) == stamps(1)


def test_a_full_disk_costs_only_the_keeping(kept, monkeypatch, capfd):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(store.np, "savez", full)
    assert len(stamps(1, 2)) == 2
    assert not list(kept.iterdir())
    assert "No space left" in capfd.readouterr().err


RULES = """
import numpy as np
from {helper} import trimmed
RATE = {rate}
def scaled(x):
    return RATE * x
def mine(observed, *, floor=0.0):
    return max(floor, scaled(trimmed(np.array([e for e in observed.estimates]))))
"""


def users_rule(folder, rate=0.01, last=3):
    folder.mkdir()
    helper = f"helper_{folder.name}"
    (folder / f"{helper}.py").write_text(f"def trimmed(x):\n    return x[-{last}:].min()")
    (folder / "rules.py").write_text(RULES.format(helper=helper, rate=rate))
    return resolve(f"{folder / 'rules.py'}:mine")["mine"]


def test_any_change_to_a_rule_or_its_data_changes_the_key(tmp_path):
    rules = [
        users_rule(tmp_path / "a"),
        users_rule(tmp_path / "b", rate=0.02),
        users_rule(tmp_path / "c", last=2),
    ]
    frame = pd.DataFrame({"year": [1, 2], "area": ["A", "B"]})
    things = [
        *rules,
        frame,
        frame.assign(area=["A", "C"]),
        np.zeros(2),
        np.zeros((1, 2)),
        1,
        1.0,
        "1",
    ]
    things += map(lambda rate: lambda observed: rate, (1, 2))
    assert len({Fingerprint(thing).digest for thing in things}) == len(things)
    assert (
        Fingerprint(resolve(f"{tmp_path / 'a' / 'rules.py'}:mine")["mine"]).digest
        == Fingerprint(rules[0]).digest
    )


def test_an_edit_to_a_helper_beside_the_rule_is_not_served_stale(tmp_path):
    users_rule(tmp_path / "edited")
    spec, results = f"{tmp_path / 'edited' / 'rules.py'}:mine", []
    for body in ("x.min()", "2 * x.max()"):
        (tmp_path / "edited" / "helper_edited.py").write_text(f"def trimmed(x):\n    return {body}")
        results.append(run_trials("T1-D1", spec, replicates=4).value("total_catch_p50"))
    assert results[0] < results[1]


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    from distributed import LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as running:
        yield running.scheduler_address


def test_one_worker_two_workers_and_a_cluster_give_identical_numbers(
    tmp_path, monkeypatch, scheduler
):
    rule = users_rule(tmp_path / "travelling")
    for file in (tmp_path / "travelling").glob("*.py"):
        file.unlink()  # Workers must not need the user's files.
    monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 0)
    tables = []
    for name, value in [("JOBS", "1"), ("JOBS", "2"), ("CLUSTER", scheduler)]:
        monkeypatch.setenv(f"WHALETRIALS_{name}", value)
        monkeypatch.setenv("WHALETRIALS_FRESH", value)
        if value == "2":
            assert len(processes()) == 2
        tables.append(run_trials("T1-D1,T1-R1", ["C", rule], replicates=230).statistics)
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], check_exact=True)


def share_the_work(action):
    """Run tasks in this process until a worker has joined in and done `action`."""
    parent, flag = os.getpid(), Path(os.environ["WHALETRIALS_CACHE"] + ".joined")

    def task(number):
        if os.getpid() != parent:
            flag.touch()
            action()
        deadline = time.monotonic() + 120
        while number == 0 and not flag.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return {"process": os.getpid()}

    return run_tasks(task, [(number,) for number in range(3)], "Test")


def processes():
    return {int(each["process"]) for each in share_the_work(lambda: None)}


def test_a_killed_worker_stops_the_run_and_loses_nothing(kept, monkeypatch):
    monkeypatch.setenv("WHALETRIALS_JOBS", "2")
    with pytest.raises(RunError, match="worker process died"):
        share_the_work(lambda: psutil.Process().kill())
    assert list(kept.glob("*.npz"))


def test_a_worker_of_another_version_and_an_absent_scheduler_are_named(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    with pytest.raises(InputError, match="Install the same version"), cluster.connect(scheduler):
        pass
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as silent:  # Ours, and not listening.
        silent.bind(("127.0.0.1", 0))
        with (
            pytest.raises(InputError, match="cannot reach"),
            cluster.connect(f"tcp://127.0.0.1:{silent.getsockname()[1]}"),
        ):
            pass


def test_progress_stays_out_of_logs():
    code = "import time; from whaletrials.running.progress import progress\n"
    code += "with progress('Work', 2, 0) as tick:\n    time.sleep(1.2); tick(); tick()"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stderr == b""
    )
