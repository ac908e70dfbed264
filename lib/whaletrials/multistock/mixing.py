"""Where each stock goes: weights that are written as arithmetic on parameters, and never run as code."""

import ast
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from whaletrials.numerics.kernel import Array

# From a product of parameters, as their sorted names, to its coefficient.
Weight: TypeAlias = dict[tuple[str, ...], float]
USUAL, OTHER = 0, 1
_TOKEN = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\s*%)?|([^\W\d][\w.]*)")
_MISTYPED_NUMBER = re.compile(r"[OolI][\dOo]*\.[\dOo]+")
_WORDS_FOR_NOTHING = ("none", "null", "nil", "zero", "absent", "no", "never")
_LONGEST, _MOST_TERMS = 200, 64


def parse_weight(text: str) -> Weight:
    """A weight such as `0.9`, `on_shelf` or `0.88*(1 - gamma)`. Raises ValueError if it is not one."""
    leaves: list[Weight] = []
    for *_, name in _TOKEN.findall(text[:_LONGEST]):
        if _MISTYPED_NUMBER.fullmatch(name):
            raise ValueError(f"{name!r} looks like a number that has a letter in place of a digit")
        if name.casefold() in _WORDS_FOR_NOTHING:
            raise ValueError(f"{name!r} would be a parameter to estimate. For no whales, write 0")

    def leaf(found: re.Match[str]) -> str:
        number, percent, name = found.groups()
        leaves.append({(name,): 1.0} if name else {(): float(number) / (100 if percent else 1)})
        return f" {len(leaves) - 1} "

    try:
        if len(text) > _LONGEST or re.search(r"(?<!\d)[1-9]\d*,\d{3}(?!\d)", text):
            raise ValueError  # 1,000 may be one or a thousand.
        plain = _TOKEN.sub(leaf, text.replace(",", ".").replace("−", "-")).strip()
        weight = _expand(ast.parse(plain, mode="eval").body, leaves)
        if not all(abs(value) <= 1e6 for value in weight.values()):
            raise ValueError
    except (SyntaxError, ValueError):
        form = "a number, a parameter's name with no spaces, or those joined by + - * and brackets"
        raise ValueError(f"{text[:60]!r} is not a weight. Write {form}") from None
    return {product: value for product, value in weight.items() if value}


def _expand(node: ast.expr, leaves: list[Weight]) -> Weight:
    terms: list[tuple[tuple[str, ...], float]]
    match node:
        case ast.Constant(int(place)):
            return leaves[place]
        case ast.UnaryOp(ast.USub(), operand):
            terms = [(product, -value) for product, value in _expand(operand, leaves).items()]
        case ast.BinOp(left, ast.Sub(), right):
            return _expand(ast.BinOp(left, ast.Add(), ast.UnaryOp(ast.USub(), right)), leaves)
        case ast.BinOp(left, ast.Add(), right):
            terms = [*_expand(left, leaves).items(), *_expand(right, leaves).items()]
        case ast.BinOp(left, ast.Mult(), right):
            ours, theirs = _expand(left, leaves).items(), _expand(right, leaves).items()
            terms = [(tuple(sorted(p + q)), a * b) for p, a in ours for q, b in theirs]
        case _:
            raise ValueError
    if len(terms) > _MOST_TERMS:
        raise ValueError
    return {product: sum(v for p, v in terms if p == product) for product, _ in terms}


def evaluate(weight: Weight, values: Mapping[str, float]) -> float:
    """A weight at these values of its parameters."""
    return float(sum(c * np.prod([values[n] for n in product]) for product, c in weight.items()))


@dataclass(frozen=True, eq=False)
class Mixing:
    """A usual mixing matrix, and perhaps one other that takes its place in some years.

    Each weight is Σ coefficient × a product of parameters, and each row is rescaled to sum to 1.
    """

    parameters: tuple[str, ...]
    powers: Array  # [product, parameter]
    coefficients: Array  # [matrix, stock, group, area, product]

    @classmethod
    def of(
        cls, shape: tuple[int, ...], cells: Iterable[tuple[tuple[int, ...], Weight]]
    ) -> "Mixing":
        """From the weight of each (matrix, stock, group, area) that has one."""
        cells = list(cells)
        products = list(dict.fromkeys([(), *(p for _, weight in cells for p in weight)]))
        names = tuple(dict.fromkeys(name for product in products for name in product))
        coefficients = np.zeros((*shape, len(products)))
        for place, weight in cells:
            for product, coefficient in weight.items():
                coefficients[(*place, products.index(product))] = coefficient
        powers = [[Counter(product)[name] for name in names] for product in products]
        return cls(names, np.array(powers, float).reshape(len(products), -1), coefficients)

    @property
    def present(self) -> Array:
        """[matrix, stock, group, area]: whether any whales go there."""
        return np.asarray(self.coefficients.any(axis=-1))

    @property
    def estimated(self) -> Array:
        """[stock, area]: whether the weight rests on a parameter."""
        return np.asarray(self.coefficients[..., 1:].any(axis=(0, 2, 4)))

    def weights(self, values: Mapping[str, Array], lanes: int = 1) -> Array:
        """[matrix, stock, group, area, lane], before rescaling."""
        levels = np.array([values[name] for name in self.parameters]).reshape(-1, lanes)
        products = np.exp(self.powers @ np.log(np.maximum(levels, 1e-300)))
        flat = self.coefficients.reshape(-1, len(products)) @ products
        return flat.reshape(*self.coefficients.shape[:-1], lanes)

    def shares(self, values: Mapping[str, Array], lanes: int = 1) -> Array:
        """V[matrix, stock, group, area, lane]: the share of each group that is in each area."""
        weights = self.weights(values, lanes)
        return weights / weights.sum(axis=3, keepdims=True)
