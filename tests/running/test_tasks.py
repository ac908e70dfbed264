import dataclasses
import errno
import functools
import operator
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

from whaletrials import InputError, RunError, pbr, run_trials
from whaletrials.running import cluster, store, tasks, workers
from whaletrials.running.fingerprint import fingerprint
from whaletrials.running.tasks import run_tasks
from whaletrials.trials.catalogue import resolve


@pytest.fixture(autouse=True)
def kept(tmp_path, monkeypatch):
    monkeypatch.setenv("WHALETRIALS_CACHE", str(tmp_path / "kept"))
    return tmp_path / "kept" / "results"


def stamps(*numbers):
    """The time at which each of some tasks of the library's own was done."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tasks.np, "concatenate", lambda *_, **__: time.monotonic_ns())
        done = run_tasks(tasks.joined, [([{"when": n}],) for n in numbers], "Test")
    return [int(each["when"]) for each in done]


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


def test_any_change_to_the_data_changes_the_key():
    frame = pd.DataFrame({"year": [1, 2], "area": ["A", "B"]})
    things = [frame, frame.assign(area=["A", "C"]), np.zeros(2), np.zeros((1, 2)), 1, 1.0, "1"]
    things += resolve("C,NH,pbr,pbr(recovery_factor=0.1)").values()
    assert len({fingerprint(thing) for thing in things} - {None}) == len(things)


def test_the_same_values_for_other_years_have_another_key():
    catches = pd.DataFrame({"catch": [10.0, 20.0]}, index=[2000, 2001])
    later = catches.set_axis([2001, 2002])
    assert fingerprint(catches) == fingerprint(catches.copy()) != fingerprint(later)
    assert fingerprint(catches["catch"]) != fingerprint(later["catch"])


def test_what_a_function_of_the_library_encloses_is_part_of_its_key():
    source = "def harvest(rate):\n    return lambda whales: rate * whales"
    library = {"__name__": tasks.__name__}
    exec(compile(source, tasks.__file__, "exec"), library)
    low, low_again, high = (fingerprint(library["harvest"](rate)) for rate in (0.01, 0.01, 0.02))
    assert low == low_again != high


class Wrapper:
    def __init__(self):
        functools.update_wrapper(self, pbr)

    def __call__(self, observed):
        return observed.estimates[-1:].mean() / 200


@dataclasses.dataclass
class Lazy:
    @functools.cached_property
    def rate(self):
        return 1 / 200

    def __call__(self, observed):
        return self.rate * observed.estimates[-1]


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_any_callable_is_a_rule_and_none_of_its_results_is_kept(kept, tmp_path, monkeypatch, jobs):
    monkeypatch.setenv("WHALETRIALS_JOBS", jobs)
    monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 0)
    with (tmp_path / "log").open("w") as log:

        @functools.wraps(pbr)
        def logged(observed):
            print(observed.year, file=log)
            return observed.estimates[-1:].mean() / 200

        rules = {"a": lambda o: o.estimates[-1] / 200, "b": logged, "c": Wrapper(), "d": Lazy()}
        result = run_trials("T1-D1", rules | {"e": operator.attrgetter("year")}, replicates=6)
    totals = result.select("total_catch_p95")["value"].tolist()
    assert totals[1:4] == pytest.approx([totals[0]] * 3)
    assert not list(kept.glob("*"))


def test_leaving_python_from_a_rule_is_a_failure():
    with pytest.raises(RunError, match=r"replicate 1, year 0\. SystemExit"):
        run_trials("T1-D1", lambda observed: sys.exit(), replicates=2)


@pytest.mark.parametrize(
    "rule",
    [
        "from aids.rates import RATE\ndef mine(o):\n    return RATE",
        "def mine(o):\n    from aids.rates import RATE\n    return RATE",
    ],
)
def test_an_edit_to_a_helper_beside_the_rule_is_seen_at_once(tmp_path, rule):
    (tmp_path / "aids").mkdir()
    (tmp_path / "rules.py").write_text(rule)
    totals = []
    for rate in (0.1, 0.2):
        (tmp_path / "aids/rates.py").write_text(f"RATE = {rate}")
        result = run_trials("T1-D1", f"{tmp_path / 'rules.py'}:mine", replicates=2)
        totals.append(result.value("total_catch_p50"))
    assert totals[1] == pytest.approx(2 * totals[0])


def test_a_damaged_kernel_is_compiled_again(tmp_path):
    code = "import numpy as np; from whaletrials.surveys.sightings import _poisson as p;"
    command = [sys.executable, "-c", code + "assert p(np.ones(1), np.full(1, 0.5)) == 1"]
    for pattern in ("*.nbc", "*.nbi", None):
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)
        if pattern:
            (path,) = tmp_path.rglob(pattern)
            path.write_bytes(path.read_bytes()[:200])


def test_a_cluster_with_no_workers_left_says_so(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(cluster, "_IDLE_SECONDS", 0)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", **options
    ) as running:
        work = [functools.partial(time.sleep, 0.02)] * 500

        def lose_the_worker(*_):
            time.sleep(0.5)  # So that it goes with results that have not been fetched.
            running.scale(0)
            time.sleep(0.5)

        with pytest.raises(RunError, match="no workers left"):
            cluster.run_on_cluster(work, running.scheduler_address, lose_the_worker)


def test_a_scheduler_that_dies_is_named(tmp_path):
    cluster_script = (
        "import sys, distributed;"
        "running = distributed.LocalCluster(n_workers=1, processes=False, protocol='tcp://',"
        " host='127.0.0.1', dashboard_address=None);"
        "print(running.scheduler_address, flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen([sys.executable, "-c", cluster_script], **pipes) as process:
        address = process.stdout.readline().strip()
        work = [functools.partial(time.sleep, 0.05)] * 200
        with pytest.raises(RunError, match="no longer answers"):
            cluster.run_on_cluster(work, address, lambda *_: process.kill())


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


def test_a_killed_worker_stops_the_run(monkeypatch):
    monkeypatch.setenv("WHALETRIALS_JOBS", "2")
    with pytest.raises(RunError, match="worker process died"):
        share_the_work(lambda: psutil.Process().kill())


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
