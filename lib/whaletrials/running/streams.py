"""Random streams keyed by seed, process and replicate.

No stream depends on the rule, the worker or what else was asked for. So every rule meets the same
futures, and a longer run begins with the replicates of a shorter one.
"""

import hashlib
from collections.abc import Callable, Iterable

import numpy as np

from whaletrials.errors import check_whole
from whaletrials.numerics.kernel import Array


def check_seed(seed: int) -> int:
    """The seed, if it is one."""
    return check_whole("seed", seed, 0, 2**53)


def stream(seed: int, process: str, replicate: int = 0) -> np.random.Generator:
    """The generator of one named random process in one replicate."""
    name = int.from_bytes(hashlib.sha256(process.encode()).digest()[:8])
    key = np.random.SeedSequence(check_seed(seed), spawn_key=(name, int(replicate)))
    return np.random.default_rng(key)


def draws(
    seed: int, process: str, replicates: Iterable[int], draw: Callable[[np.random.Generator], Array]
) -> Array:
    """`draw` from each replicate's own stream, stacked along a last, lane axis."""
    return np.stack([draw(stream(seed, process, each)) for each in replicates], axis=-1)
