"""Reading a weight of a mixing matrix, which a user writes as arithmetic on parameters.

A weight such as `0.88*(1 - gamma)` is multiplied out into a sum of terms, 0.88 - 0.88 gamma. Each
term is a coefficient times a product of parameters. The text is never run as code.
"""

import ast
import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

# A product of parameters, as their sorted names. That of a plain number is empty.
Product: TypeAlias = tuple[str, ...]
# The coefficient of each product.
Weight: TypeAlias = dict[Product, float]

_NUMBER_OR_NAME = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?P<percent>\s*%)?"
    r"|(?P<name>[^\W\d][\w.]*)"
)
_MISTYPED_NUMBER = re.compile(r"[OolI][\dOo]*\.[\dOo]+")  # As O.5 is, with the letter O.
_AMBIGUOUS_COMMA = re.compile(r"(?<!\d)[1-9]\d*,\d{3}(?!\d)")  # 1,000 may be one or a thousand.
_WORDS_FOR_NOTHING = ("none", "null", "nil", "zero", "absent", "no", "never")
_MOST_CHARACTERS = 200
_MOST_TERMS = 64
_LARGEST_COEFFICIENT = 1e6


def parse_weight(text: str) -> Weight:
    """The weight that a `text` gives, such as `0.9`, `on_shelf` or `0.88*(1 - gamma)`.

    Raises:
        ValueError: if it is not a weight.
    """
    _check_names(text)
    try:
        weight = _multiplied_out(text)
    except (SyntaxError, ValueError):
        form = "a number, a parameter's name with no spaces, or those joined by + - * and brackets"
        raise ValueError(f"{text[:60]!r} is not a weight. Write {form}") from None
    return {product: coefficient for product, coefficient in weight.items() if coefficient}


def parameters_of(weight: Weight) -> set[str]:
    """The names of the parameters in a `weight`."""
    return {name for product in weight for name in product}


def evaluate(weight: Weight, values: Mapping[str, float]) -> float:
    """The value of a `weight`, at these `values` of its parameters."""
    terms = []
    for product, coefficient in weight.items():
        factors = [values[name] for name in product]
        terms.append(coefficient * np.prod(factors))
    return float(sum(terms))


def _check_names(text: str) -> None:
    """Refuse a word that would be taken for a parameter, and was surely not meant as one."""
    for token in _NUMBER_OR_NAME.finditer(text[:_MOST_CHARACTERS]):
        name = token["name"] or ""
        if _MISTYPED_NUMBER.fullmatch(name):
            raise ValueError(f"{name!r} looks like a number that has a letter in place of a digit")
        if name.casefold() in _WORDS_FOR_NOTHING:
            raise ValueError(f"{name!r} would be a parameter to estimate. For no whales, write 0")


def _multiplied_out(text: str) -> Weight:
    """The terms of a weight, with any that cancel to zero.

    Each number and name is put in a list, and its place in that list stands for it in the text.
    So Python's parser sees only whole numbers, signs and brackets.
    """
    if len(text) > _MOST_CHARACTERS or _AMBIGUOUS_COMMA.search(text):
        raise ValueError
    operands: list[Weight] = []

    def set_aside(token: re.Match[str]) -> str:
        if token["name"]:
            operands.append({(token["name"],): 1.0})
        else:
            divisor = 100 if token["percent"] else 1
            operands.append({(): float(token["number"]) / divisor})
        return f" {len(operands) - 1} "

    with_plain_signs = text.replace(",", ".").replace("−", "-")
    arithmetic = _NUMBER_OR_NAME.sub(set_aside, with_plain_signs).strip()
    weight = _expand(ast.parse(arithmetic, mode="eval").body, operands)
    if not all(abs(coefficient) <= _LARGEST_COEFFICIENT for coefficient in weight.values()):
        raise ValueError
    return weight


def _expand(node: ast.expr, operands: list[Weight]) -> Weight:
    """The terms of one part of the arithmetic, in which a whole number is a place in `operands`."""
    terms: list[tuple[Product, float]]
    match node:
        case ast.Constant(int(place)):
            return operands[place]
        case ast.UnaryOp(ast.USub(), operand):
            positive = _expand(operand, operands)
            terms = [(product, -coefficient) for product, coefficient in positive.items()]
        case ast.BinOp(left, ast.Sub(), right):
            negated = ast.UnaryOp(ast.USub(), right)
            return _expand(ast.BinOp(left, ast.Add(), negated), operands)
        case ast.BinOp(left, ast.Add(), right):
            terms = [*_expand(left, operands).items(), *_expand(right, operands).items()]
        case ast.BinOp(left, ast.Mult(), right):
            terms = _cross_terms(_expand(left, operands), _expand(right, operands))
        case _:
            raise ValueError
    if len(terms) > _MOST_TERMS:
        raise ValueError
    like_terms: dict[Product, list[float]] = {}
    for product, coefficient in terms:
        like_terms.setdefault(product, []).append(coefficient)
    return {product: sum(coefficients) for product, coefficients in like_terms.items()}


def _cross_terms(left: Weight, right: Weight) -> list[tuple[Product, float]]:
    """Every term of one weight times every term of the other."""
    terms = []
    for left_names, left_coefficient in left.items():
        for right_names, right_coefficient in right.items():
            product = tuple(sorted(left_names + right_names))
            terms.append((product, left_coefficient * right_coefficient))
    return terms
