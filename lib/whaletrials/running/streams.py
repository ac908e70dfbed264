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
    """The `seed`, if it is a whole number from 0 to 2⁵³."""
    return check_whole("seed", seed, 0, 2**53)


def stream(seed: int, process: str, replicate: int = 0) -> np.random.Generator:
    """The generator of one random process in one replicate.

    Args:
        seed: the run's seed.
        process: a name for what is drawn, such as "survey". Another name gives other numbers.
        replicate: its number, counted from 0.
    """
    process_number = int.from_bytes(hashlib.sha256(process.encode()).digest()[:8])
    key = np.random.SeedSequence(check_seed(seed), spawn_key=(process_number, int(replicate)))
    return np.random.default_rng(key)


def draws(
    seed: int, process: str, replicates: Iterable[int], draw: Callable[[np.random.Generator], Array]
) -> Array:
    """Draws from each replicate's own stream, stacked along a last, lane axis.

    Args:
        seed: the run's seed.
        process: a name for what is drawn, such as "survey".
        replicates: their numbers.
        draw: given one replicate's generator, it returns that replicate's array.
    """
    drawn = [draw(stream(seed, process, replicate)) for replicate in replicates]
    return np.stack(drawn, axis=-1)
