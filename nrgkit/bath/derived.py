"""Baths that are made from one other bath."""

import numpy as np

from nrgkit.bath.base import Bath


class Derived(Bath):
    """It has the band, the symmetry and the origin of its `bath`."""

    bath: Bath

    @property
    def bandwidth(self) -> float:
        return self.bath.bandwidth

    @property
    def is_symmetric(self) -> bool:
        return self.bath.is_symmetric

    @property
    def is_discrete(self) -> bool:
        return self.bath.is_discrete

    @property
    def is_fitted(self) -> bool:
        return self.bath.is_fitted

    @property
    def jumps(self) -> np.ndarray:
        return self.bath.jumps
