"""Where each stock goes: the mixing matrix V (IWC 2016, Annex D, Appendices 3 and 4).

A row of the matrix is for one group of whales of one stock, such as its adult females. It has a
weight w for each area, and the share of the group that is in an area is

    V = w / Σ w over the areas,    w = Σ coefficient × a product of parameters
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from whaletrials.multistock.weights import Product, Weight
from whaletrials.numerics.kernel import Array

USUAL, OTHER = 0, 1  # The places of the two matrices.
_SMALLEST_VALUE = 1e-300  # Of a parameter, so that one of zero has a logarithm.


@dataclass(frozen=True, eq=False)
class Mixing:
    """A usual mixing matrix, and perhaps one other that takes its place in some years.

    Attributes:
        parameters: the names of those that the weights rest on.
        powers: [product, parameter], the times that a parameter is a factor of a product. The first
            product has no factor, so its coefficient is the constant part of a weight.
        coefficients: [matrix, stock, group, area, product], of each product in each weight.
    """

    parameters: tuple[str, ...]
    powers: Array
    coefficients: Array

    @classmethod
    def of(
        cls, shape: tuple[int, ...], cells: Iterable[tuple[tuple[int, ...], Weight]]
    ) -> "Mixing":
        """The matrices that have these weights, and zero elsewhere.

        Args:
            shape: the numbers of matrices, stocks, groups and areas.
            cells: the place (matrix, stock, group, area) and the weight of each cell that has one.
        """
        cells = list(cells)
        products: list[Product] = [()]
        for _, weight in cells:
            products += [product for product in weight if product not in products]
        names = tuple(dict.fromkeys(name for product in products for name in product))

        coefficients = np.zeros((*shape, len(products)))
        for place, weight in cells:
            for product, coefficient in weight.items():
                coefficients[place][products.index(product)] = coefficient
        powers = np.zeros((len(products), len(names)))
        for row, product in enumerate(products):
            powers[row] = [product.count(name) for name in names]
        return cls(parameters=names, powers=powers, coefficients=coefficients)

    @property
    def present(self) -> Array:
        """[matrix, stock, group, area]: whether any whales go there."""
        return np.asarray(self.coefficients.any(axis=-1))

    @property
    def estimated(self) -> Array:
        """[stock, area]: whether the weight rests on a parameter, for any matrix or group."""
        of_parameters = self.coefficients[..., 1:]
        return np.asarray(of_parameters.any(axis=(0, 2, 4)))

    def weights(self, values: Mapping[str, Array], lanes: int = 1) -> Array:
        """The weights [matrix, stock, group, area, lane], before each row is rescaled to sum to 1.

        Args:
            values: each parameter's values [lane], by its name.
            lanes: the number of sets of values.
        """
        factors = np.array([values[name] for name in self.parameters]).reshape(-1, lanes)
        log_factors = np.log(np.maximum(factors, _SMALLEST_VALUE))
        products = np.exp(self.powers @ log_factors)
        by_cell = self.coefficients.reshape(-1, len(products)) @ products
        return by_cell.reshape(*self.coefficients.shape[:-1], lanes)

    def shares(self, values: Mapping[str, Array], lanes: int = 1) -> Array:
        """V[matrix, stock, group, area, lane]: the share of each group that is in each area.

        See `Mixing.weights` for the arguments.
        """
        weights = self.weights(values, lanes)
        return weights / weights.sum(axis=3, keepdims=True)
