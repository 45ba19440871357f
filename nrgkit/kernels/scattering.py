"""The Kramers-Heisenberg formula as a kernel on one four-point PSF.

With the operators (A+, B, B+, A), where A absorbs a photon and B+ emits one, the energies e1 and e3 belong to the two
intermediate states and e2 to the final one:

    I(w_in, w_loss) = sum S(e1, e2, e3) delta(w_loss - e2) / [(w_in - e1 - i Gamma) (w_in - e3 + i Gamma)].
"""

from dataclasses import dataclass

import numpy as np

from nrgkit.kernels.broadening import Broadening, Lorentzian
from nrgkit.kernels.factors import Factor, distinct_sums
from nrgkit.kernels.legs import Legs


@dataclass(frozen=True)
class KramersHeisenberg:
    lifetime: Lorentzian  # of the intermediate states
    broadening: Broadening  # of the delta function

    def evaluate(self, legs: Legs, w: np.ndarray) -> np.ndarray:
        """The intensity at w[(incident, loss), point]."""
        incident, loss = distinct_sums(w[:1]), distinct_sums(w[1:])
        kernel = (
            Factor(incident, lambda w, e: self.lifetime.retarded(w, e).conj()),
            Factor(loss, lambda w, e: self.broadening.retarded(w, e).imag / -np.pi + 0j),
            Factor(incident, self.lifetime.retarded),
        )
        return sum((part.apply([kernel])[0][:, 0] for part, _ in legs.parts((0, 1, 2, 3))), np.zeros(w.shape[1]))
