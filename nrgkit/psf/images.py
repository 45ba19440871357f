"""The images of a product of operators under the exchanges of equal channels. Its PSF is the mean of theirs."""

from functools import cache

import numpy as np

from nrgkit.model.operators import Operator
from nrgkit.nrg.exchanges import exchanges
from nrgkit.nrg.problem import Problem
from nrgkit.symmetry.group import Irrep
from nrgkit.symmetry.tensors import INDEPENDENT

Product = tuple[Operator, ...]


class Images:
    def __init__(self, problem: Problem) -> None:
        bases, flavours = exchanges(problem) if problem.settings.equal_channels else [], problem.model.flavours
        self._exchanges = [cache(basis.rewritten) for basis in bases]
        # Where an orbital U(1) makes the channels equal, their exchange only changes signs.
        are_signs = (np.allclose(np.abs(basis.matrix(flavours)), np.eye(len(flavours))) for basis in bases)
        self._moving = [exchange for exchange, is_signs in zip(self._exchanges, are_signs) if not is_signs]
        self._problem, self._irreps = problem, dict[Operator, set[Irrep]]()

    @property
    def move_flavours(self) -> bool:
        return bool(self._moving)

    def of(self, product: Product) -> list[Product]:
        """Of three or four operators only those with one set of irreps, since each further irrep adds many traces.

        So equal components of a vertex have the very same PSFs, and those within one channel are all taken from one.
        """
        exchanges = self._exchanges if len(product) < 3 else self._moving
        images = [product, *(tuple(map(exchange, product)) for exchange in exchanges)]
        if len(product) < 3 or not exchanges:
            return images
        alphabets = list(map(self._alphabet, images))
        return [image for image, alphabet in zip(images, alphabets) if alphabet == max(alphabets)]

    def _alphabet(self, product: Product) -> list[Irrep]:
        """The fermions come first, so that they decide alike for three and for four points."""
        return sorted(set().union(*map(self._irreps_of, product)), reverse=True)

    def _irreps_of(self, operator: Operator) -> set[Irrep]:
        """Of two dual ones the larger. The tensor basis is not asked, since it would keep every image."""
        if operator not in self._irreps:
            parts = self._problem.impurity.reduce(self._problem.model.space.matrix(operator))
            sizes = {k: max((np.abs(x).max() for x in part.blocks.values()), default=0) for k, part in parts.items()}
            present = (k for k, size in sizes.items() if size > INDEPENDENT * max(sizes.values()))
            self._irreps[operator] = {max(k, self._problem.symmetry.group.dual(k)) for k in present}
        return self._irreps[operator]
