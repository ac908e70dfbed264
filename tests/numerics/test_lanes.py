import numpy as np
import pytest
from numba import njit

from whaletrials import digest
from whaletrials.numerics import vector_math
from whaletrials.numerics.lanes import any_lane, blocks, max_lanes, padded, sum_lanes, where
from whaletrials.population import steps


@njit
def everything(x, y):
    out, totals = np.empty((6, len(x))), np.empty(3)
    for lane in blocks(len(x)):
        a, b = x[lane], y[lane]
        out[0, lane], out[1, lane] = vector_math.exp(a), vector_math.log(b)
        out[2, lane], out[3, lane] = vector_math.power(b, 0.5), (2 - a) * b / 3 + -a
        out[4, lane], out[5, lane] = where(a < b, min(a, 1), max(abs(a), b)), np.sqrt(b)
        totals[0], totals[1], totals[2] = sum_lanes(a), max_lanes(a), any_lane(a > 1e9)
    return out, totals


def test_packs_compute_what_numpy_does():
    random = np.random.default_rng(0)
    x, y = random.uniform(-600, 600, 4096), np.exp(random.uniform(-200, 200, 4096))
    out, totals = everything(x, y)
    chosen = np.where(x < y, np.minimum(x, 1), np.maximum(abs(x), y))
    np.testing.assert_allclose(
        out, [np.exp(x), np.log(y), y**0.5, (2 - x) * y / 3 - x, chosen, y**0.5], rtol=1e-12
    )
    np.testing.assert_allclose(totals, [x[-16:].sum(), x[-16:].max(), 0])


def test_a_nan_is_never_hidden():
    assert np.isnan(everything(np.full(16, np.nan), np.full(16, np.nan))[0][:4]).all()


def test_a_part_block_is_refused_rather_than_overrun():
    with pytest.raises(ValueError, match="multiple of 16"):
        everything(np.ones(17), np.ones(17))
    assert padded(np.arange(17)).tolist() == [*range(17), *[16] * 15]


def test_the_hot_loops_are_vector_code():
    compiled = njit(steps.harvest.py_func)
    compiled(np.ones((1, 1, 2, 16)), np.ones((1, 1, 2, 16)), np.zeros((1, 1, 1, 16)))
    assert "fmul contract <16 x double>" in compiled.inspect_llvm(compiled.signatures[0])


def test_a_kernel_is_recompiled_when_one_that_it_calls_changes(tmp_path, monkeypatch):
    package = tmp_path / "whaletrials"
    package.mkdir()
    (package / "caller.py").write_text("from whaletrials.middle import f")
    (package / "middle.py").write_text("def f():\n    from whaletrials import callee")
    found = set()
    for constant in ("1", "2"):
        (package / "callee.py").write_text(f"X = {constant}")
        monkeypatch.setattr(digest, "_SOURCES", digest._snapshot(package))
        found.add(digest.module_digest.__wrapped__("whaletrials.caller"))
    assert len(found) == 2
