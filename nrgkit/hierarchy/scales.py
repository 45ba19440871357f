"""The energies that decide where a bath must be fitted well, and where resolvents are sampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nrgkit.model.model import Model


@dataclass(frozen=True)
class Scales:
    """The impurity's lines are about `width` wide or wider, and lie within `reach` of zero."""

    T: float
    width: float
    reach: float

    @classmethod
    def of(cls, model: Model, T: float) -> Scales:
        H, widths = model.space.matrix(model.hamiltonian), -model.hybridization(np.array(1j * T)).imag
        single = np.linalg.eigvalsh(H[1:3, 1:3])
        transitions = np.abs([single - H[0, 0], H[3, 3] - single])
        return cls(T, float(widths.min()), float(transitions.max() + widths.max()))

    @property
    def narrowest(self) -> float:
        return min(self.T, self.width) / 2

    def resolution(self, w: np.ndarray) -> np.ndarray:
        """Details of a bath that are narrower than this hardly matter. Beyond its reach the impurity has no lines."""
        return np.minimum(self.T + 0.1 * np.abs(w), self.width) + 0.5 * np.maximum(np.abs(w) - self.reach, 0)

    def frequencies(self, x: np.ndarray, highest: float | None = None) -> np.ndarray:
        """Map [-1, 1] to frequencies, logarithmically."""
        return self.narrowest * np.sinh(x * np.arcsinh((highest or 20 * self.reach) / self.narrowest))

    def quantiles(self, x: np.ndarray) -> np.ndarray:
        """Map [0, 1] to frequencies, most of them spread over the reach, and some logarithmically."""
        w = self.frequencies(np.linspace(-1, 1, 401), 6 * self.reach)
        below = np.arctan(w / self.reach) + 0.1 * np.arcsinh(w / self.narrowest)
        return np.interp(2 * x - 1, below / below[-1], w)
