"""Linear conductance through the impurity, in units of e^2 / h.

Where each bath is two leads with equal couplings, Meir and Wingreen's formula is

    conductance = sum_a int dw (-df/dw) t_a(w),        t_a = -gamma_a Im G_aa.

A flavour that is the local orbital of a band is scattered by the rest of the impurity. With the band's own
g = 1 / (w - Delta) and the T matrix of G = g + g T g, it has t = Im g Im T.
"""

from collections.abc import Callable

import numpy as np

from nrgkit.errors import InputError
from nrgkit.model.model import Model

REACH, POINTS = 20, 800  # the thermal window in units of T, and its quadrature


def conductance(model: Model, T: float, retarded: Callable[[np.ndarray], np.ndarray]) -> float:
    """`retarded` gives G[w, a, b]; T is positive."""
    leads = {model.flavours.index(f): bath for f, bath in model.baths.items() if not bath.is_discrete}
    if not leads:
        raise InputError("a conductance needs leads, but no flavour has a continuous bath")
    x = np.linspace(-REACH, REACH, POINTS)
    window, G = 1 / np.cosh(x / 2) ** 2, retarded(T * x)
    transmission = np.zeros(POINTS)
    for a, bath in leads.items():
        delta = bath.hybridization(T * x)
        if bath.holds_flavour:
            g = 1 / (T * x - delta)
            transmission += g.imag * ((G[:, a, a] - g) / g**2).imag
        else:
            transmission += delta.imag * G[:, a, a].imag
    return float(window @ transmission / window.sum())
