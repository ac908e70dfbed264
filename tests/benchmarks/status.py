"""One run of the status assessment's sampler, as `--full` makes it."""

from tests.benchmarks._timing import cpu_seconds

from whaletrials.studies.gray.pcfg.conditioning import condition
from whaletrials.studies.gray.pcfg.inputs import read_inputs
from whaletrials.studies.gray.pcfg.status_cases import problems, read_cases


def run():
    for case, problem in problems(read_cases("B,J"), read_inputs()).items():
        condition(problem, 100, 1, moves=1)
        seconds = cpu_seconds(lambda p=problem: condition(p, 2000, 1, moves=30), 1, warm_up=False)
        yield f"Case {case}, 2,000 particles", f"{seconds:.1f} s"
