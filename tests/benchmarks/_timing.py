"""CPU time, with compilation left out."""

import time


def cpu_seconds(work, repeats=3, warm_up=True):
    """The least CPU time of `repeats` calls."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)
