"""Conditioning and projecting the PCFG trials."""

import numpy as np
from tests.benchmarks._timing import cpu_seconds
from tests.gray import pcfg_scalar

from whaletrials.fitting.posterior import draws_of
from whaletrials.studies.gray import pcfg
from whaletrials.studies.gray.pcfg.conditioning import condition
from whaletrials.studies.gray.pcfg.dynamics import derive
from whaletrials.studies.gray.pcfg.history import reconstruct
from whaletrials.studies.gray.pcfg.run import Task, project
from whaletrials.studies.gray.pcfg.trials import Case, problem_of
from whaletrials.trials.loop import Futures


def run():
    inputs, settings = pcfg.read_inputs(), pcfg.Settings()
    trials = pcfg.read_trials("GP01D,GP01B,GB01A")
    for trial in trials:
        problem = problem_of(trial, inputs, settings)
        yield (
            f"Conditioning {trial.trial}",
            f"{cpu_seconds(lambda p=problem: condition(p, 1000, 1), 2):.2f} s",
        )
    drawn = draws_of(condition(problem, 1000, 1))
    biology = derive(drawn)
    each = [pcfg_scalar.arguments(problem, drawn, biology, lane) for lane in range(1000)]
    scalar = cpu_seconds(lambda: [pcfg_scalar.past(*arguments) for arguments in each])
    vector = cpu_seconds(lambda: reconstruct(biology, drawn, problem.catches))
    yield "One history, scalar numba", f"{1e3 * scalar:.1f} µs"
    yield "One history, in lanes", f"{1e3 * vector:.1f} µs, {scalar / vector:.1f} times as fast"
    first = {name: np.array(values[:100]) for name, values in drawn.items()}
    task = Task(
        drawn=first,
        case=Case(trials[-1], settings),
        plans=list(pcfg.hunt_plans(pcfg.read_variants(1)).values()),
        inputs=inputs,
        futures=Futures("GB01A", range(100), 1),
    )
    seconds = cpu_seconds(lambda: project(task))
    yield "100 replicates of one variant, with the SLA and all statistics", f"{seconds:.2f} s"
