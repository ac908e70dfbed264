"""Two workers against one, and the start of the command, in wall time."""

import os
import subprocess
import sys
import time

from whaletrials import data_path, run_trials


def wall_seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def run():
    run_trials("T1-D1", "C", replicates=16)
    seconds = {}
    for jobs in ("1", "2"):
        os.environ.update(WHALETRIALS_JOBS=jobs, WHALETRIALS_FRESH=jobs)
        small = wall_seconds(lambda: run_trials("T1-D1,T1-R1", "C", replicates=200))
        seconds[jobs] = wall_seconds(lambda: run_trials("all", "C,N", replicates=600))
        yield f"A small and a large run, --jobs {jobs}", f"{small:.2f} s and {seconds[jobs]:.1f} s"
    os.environ.update(WHALETRIALS_JOBS="1", WHALETRIALS_FRESH="")
    yield (
        "Two workers against one, starting them included",
        f"{seconds['1'] / seconds['2']:.2f} times as fast",
    )
    files = [f"--{n}={data_path(f'examples/west_iceland_{n}.csv')}" for n in ("catches", "surveys")]
    command = [sys.executable, "-m", "whaletrials", "limit", *files, "--year=2015"]
    times = [
        wall_seconds(lambda: subprocess.run(command, check=True, capture_output=True))
        for _ in range(3)
    ]
    yield "`whaletrials limit`", f"{min(times):.1f} s"
