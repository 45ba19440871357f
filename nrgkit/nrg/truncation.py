"""Which multiplets go on to the next shell."""

import numpy as np

from nrgkit.nrg.settings import Settings
from nrgkit.symmetry.group import Group, Irrep

WINDOW = 1.1  # the cut may keep this factor more than was asked for, to fall into a wide gap
DEGENERATE = 1e-6  # relative to the energy of the cut
DEGENERATE_IN_SINGLE = 1e-4  # the same in single precision
SAFE_CUT = 4.5  # in units of the next hopping; below about 4, errors reach several percent
MOST = 2  # times the preset's number of states may be kept to reach it


def cutoff(group: Group, energies: dict[Irrep, np.ndarray], settings: Settings, next_hopping: float) -> float:
    """The middle of the widest gap shortly above the wanted count. It never splits a degenerate level."""
    spectrum = np.concatenate(list(energies.values()))
    counts = np.concatenate([np.full(len(e), 1 if settings.keep else group.dim(q)) for q, e in energies.items()])
    wanted = settings.keep or settings.states
    if not settings.keep:  # a still free impurity multiplies the low levels, so the first shells may need more
        cut, most = settings.cut or SAFE_CUT, settings.headroom or MOST
        wanted = np.clip(counts[spectrum < cut * next_hopping].sum(), wanted, most * wanted)
    order = np.argsort(spectrum, kind="stable")
    spectrum, below = spectrum[order], np.cumsum(counts[order])[:-1]
    gaps = np.diff(spectrum)
    degenerate = DEGENERATE_IN_SINGLE if settings.single_precision else DEGENERATE
    (allowed,) = np.nonzero((below >= wanted) & (gaps > degenerate * spectrum[1:] + 1e-12 * spectrum[-1]))
    if not len(allowed):
        return np.inf
    near = allowed[below[allowed] <= max(WINDOW * wanted, below[allowed[0]])]
    # Equal gaps are common at a free fixed point; taking the first of them keeps rounding from choosing.
    best = near[np.argmax(gaps[near] >= (1 - degenerate) * gaps[near].max())]
    return float(spectrum[best] + gaps[best] / 2)
