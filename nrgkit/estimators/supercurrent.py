"""The Josephson current out of a lead, which is the derivative of the free energy by its phase:

dF / d phase = T sum_nu tr[G(i nu) d Delta(i nu) / d phase],      d Delta / d phase = (i/2) [tau_z, Delta_lead]
"""

from collections.abc import Callable

import numpy as np
import scipy

from nrgkit.model.bath_blocks import baths_of, hybridization_among
from nrgkit.model.leads import AnyLead
from nrgkit.model.model import Model
from nrgkit.model.operators import spinor

FIRST_TERMS = 64  # are summed one by one, and the rest as an integral
PER_DECADE = 24
COLDEST_SUM = 1e-14  # of the largest energy; there the sum is its integral, and its indices still fit into 64 bits
BEYOND = 100  # times the model's largest energy; the terms fall as 1 / nu^4


def supercurrent(
    model: Model, lead: AnyLead, T: float, reach: float, green: Callable[[np.ndarray], np.ndarray]
) -> float:
    """`green` gives G in Nambu space at the Matsubara indices of T > 0, and `reach` is the largest energy."""
    rows, last = spinor(model.flavours, nambu=True), max(BEYOND * reach / T, 10 * FIRST_TERMS)
    further = np.geomspace(FIRST_TERMS, last, round(PER_DECADE * np.log10(last / FIRST_TERMS)))
    n = np.r_[np.arange(FIRST_TERMS), further.astype(int)]
    delta = hybridization_among(baths_of(lead.pieces()), rows, 1j * np.pi * T * (2 * n + 1.0), resolved=False)
    tau = np.array([-1 if row.creates else 1 for row in rows])
    terms = np.einsum("nab,nba->n", green(n), 0.5j * (tau[:, None] - tau) * delta).real
    smooth = scipy.interpolate.CubicSpline(np.log(n + 0.5), (n + 0.5) * terms)
    return float(2 * T * (terms[:FIRST_TERMS].sum() + smooth.integrate(np.log(FIRST_TERMS), np.log(n[-1]))))
