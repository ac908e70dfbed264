"""Each model's objective and trajectories at fixed parameters.

`python -m tests.release.pins` rewrites `pins.json`. Do that only for a change that is meant to move
a model, and read the difference.
"""

import json
from pathlib import Path

import numpy as np

from whaletrials import read_study
from whaletrials.multistock.past import replay
from whaletrials.numerics.lanes import padded

FILE = Path(__file__).with_name("pins.json")


def wobble(size, scale):
    """Fixed offsets, which keep a point off any symmetry of its start."""
    return scale * np.sin(1.0 + np.arange(size))


def multi_stock(study, scale, time):
    for name in study.chosen("all"):
        problem = study.problem(name)
        parameters = problem.model.parameters
        point = parameters.start + wobble(len(parameters.names), scale)
        point = np.clip(point, problem.lower, problem.upper)
        objectives = [problem.objective(), problem.resampled(point, 1)(0)]
        past = replay(problem.model, point[:, None])
        sizes = [*past.record.mature_females[-1, :, 0], *past.abundance()[time, :, 0]]
        values = {key: value[0] for key, value in past.values.items()}
        yield name, values, [*(objective(point).value for objective in objectives), *sizes]


def fin():
    return multi_stock(read_study("fin"), 0.1, 120)


def na_minke():
    return multi_stock(read_study("na_minke"), 0.3, 60)


def wnp_minke():
    from whaletrials import data_path
    from whaletrials.studies.pacific_minke import inputs

    files = {
        n: data_path(f"wnp_minke/synthetic/{n}.csv") for n in ("catches", "bycatch", "set_nets")
    }
    for label, given in {"snapshot": {}, "history": files | {"dispersal": [0.01, 0.02]}}.items():
        for key, model in inputs.prepare(**given).models.items():
            point = wobble(len(model.names), 0.3) + 9.8 * np.char.startswith(model.names, "size")
            expected = model.expected(padded(point[:, None]))[:100:10, 0]
            yield f"{key} {label}", {}, [model.objective(point, model.targets).value, *expected]


def pcfg():
    from whaletrials.studies.gray import pcfg
    from whaletrials.studies.gray.pcfg.dynamics import derive
    from whaletrials.studies.gray.pcfg.history import reconstruct
    from whaletrials.studies.gray.pcfg.trials import problem_of

    for trial in pcfg.read_trials("GB01A,GP01C,GI09B"):
        problem = problem_of(trial, pcfg.read_inputs(), pcfg.Settings())
        drawn = problem.parameters(
            np.where(np.array(problem.free) == "survival", 0.7, 0.3)[:, None]
        )
        sizes = reconstruct(derive(drawn), drawn, problem.catches).sizes[:, ::20, 0]
        yield trial.trial, {}, [*problem.log_likelihood(drawn), *sizes.ravel()]


def gray_rangewide():
    from whaletrials.studies.gray import rangewide
    from whaletrials.studies.gray.rangewide.dynamics import ABUNDANCE
    from whaletrials.studies.gray.rangewide.fit import draw_start

    for name, likelihood in rangewide.plan(rangewide.read_inputs()).likelihoods.items():
        point = draw_start(likelihood, np.random.default_rng(1))
        sizes = likelihood.model.run(padded(point[:, None])).record[-1, ABUNDANCE, :, 0]
        yield name, {}, [likelihood(point).value, *sizes]


def single_stock():
    from whaletrials import run_trials

    for trial in ("F1-T1-D1", "F2-T1-R4"):
        result = run_trials(trial, "constant_catch(catch=0.5)", replicates=2)
        yield trial, {}, [result.value("final_depletion_p50"), result.value("total_catch_p50")]


MODELS = [fin, na_minke, wnp_minke, pcfg, gray_rangewide, single_stock]

if __name__ == "__main__":
    rows = {
        f"{model.__name__} {name}": {"at": at, "gives": list(map(float, values))}
        for model in MODELS
        for name, at, values in model()
    }
    lines = (f"{json.dumps(name)}: {json.dumps(row)}" for name, row in rows.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
