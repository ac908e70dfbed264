import json

import pytest
from tests.release.pins import FILE, MODELS

PINNED = json.loads(FILE.read_text())


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)
def test_objectives_and_trajectories_at_fixed_parameters_have_not_moved(model):
    found = {f"{model.__name__} {name}": values for name, _, values in model()}
    pinned = {name: row for name, row in PINNED.items() if name.startswith(f"{model.__name__} ")}
    assert pinned
    for name, row in pinned.items():
        assert found[name] == pytest.approx(row["gives"], rel=1e-9), name
