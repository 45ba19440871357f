"""Tables of the kinds that a DMFT loop makes."""

from dataclasses import replace

import numpy as np

from nrgkit.bath import Tabulated
from nrgkit.nrg.settings import PRESETS

_positive = np.geomspace(1e-7, 10, 500)
W = np.r_[-_positive[::-1], _positive]


def arch(centre, width):
    return np.sqrt(np.maximum(0, 1 - ((W - centre) / width) ** 2)) / width


def bell(centre, width):
    return np.exp(-(((W - centre) / width) ** 2) / 2) / width


MOTT = (arch(1.3, 1) + arch(-1.3, 1)) / 4
GAMMAS = {
    "semicircle": arch(0, 1) / 2 + 1e-10,
    "quasiparticle": 0.5 / (1 + (W / 0.02) ** 2) ** 1.5 + (bell(1.3, 0.4) + bell(-1.3, 0.4)) * W**2 / (10 * W**2 + 2),
    "hard gap": MOTT,
    "noisy gap": MOTT + 1e-10 * np.random.default_rng(0).uniform(-1, 1, len(W)),
    "doped": 0.4 * np.exp(-(((W - 0.1) / 0.25) ** 2)) + 0.1 * bell(2.5, 0.5) + 0.05 * bell(-0.7, 0.3),
    "long tails": 0.1 / (1 + (W / 0.3) ** 2),
    "one-sided": 0.3 * arch(1, 1),
}
TABLES = {name: Tabulated(W, gamma) for name, gamma in GAMMAS.items()}


def z_average_error(bath, Lambda, nz):
    nu = 1j * np.geomspace(1e-3, 10, 60)
    average = np.mean(
        [bath.chain(Lambda, z, 1e-7).hybridization(nu) for z in replace(PRESETS["normal"], nz=nz).shifts], axis=0
    )
    exact = bath.hybridization(nu)
    return np.abs(average - exact).max() / np.abs(exact).max()
