"""The images of a product of operators under the exchanges of equal channels, over which its PSF is averaged."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from nrgkit.model.operators import Operator
from nrgkit.nrg.exchanges import exchanges
from nrgkit.nrg.problem import Problem
from nrgkit.symmetry.group import Irrep

Product = tuple[Operator, ...]


class Images:
    """`irreps` gives those of the tensors in an operator."""

    def __init__(self, problem: Problem, irreps: Callable[[Operator], Iterable[Irrep]]) -> None:
        bases, flavours = exchanges(problem) if problem.settings.equal_channels else [], problem.model.flavours
        self._exchanges = [cache(basis.rewritten) for basis in bases]
        # Where an orbital U(1) makes the channels equal, their exchange only changes signs.
        are_signs = (np.allclose(np.abs(basis.matrix(flavours)), np.eye(len(flavours))) for basis in bases)
        self._moving = [exchange for exchange, is_signs in zip(self._exchanges, are_signs) if not is_signs]
        self._irreps, self._dual = irreps, problem.symmetry.group.dual

    @property
    def move_flavours(self) -> bool:
        return bool(self._moving)

    def of(self, product: Product) -> list[Product]:
        """Of three or four operators only those with one set of irreps, since each further irrep adds many traces.

        Equal components of a vertex thus have the very same PSFs.
        """
        exchanges = self._exchanges if len(product) < 3 else self._moving
        images = [product, *(tuple(map(exchange, product)) for exchange in exchanges)]
        if len(product) < 3 or not exchanges:
            return images
        alphabets = list(map(self._alphabet, images))
        return [image for image, alphabet in zip(images, alphabets) if alphabet == min(alphabets)]

    def _alphabet(self, product: Product) -> list[Irrep]:
        """The fermions come first, so that they decide alike for three and for four points."""
        return sorted({max(k, self._dual(k)) for operator in product for k in self._irreps(operator)}, reverse=True)
