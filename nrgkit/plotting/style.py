"""One look for all figures. They are drawn without pyplot, so they need no display and share no state."""

from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
import numpy as np
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any colour vision tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GUIDE: dict = {"color": "0.55", "linewidth": 0.9, "linestyle": ":"}  # for lines that mark a reference value
DIVERGING = "RdBu_r"
SEQUENTIAL = "Purples"  # for errors: white is none, and no shade is one of the diverging scale
PANEL = (4.4, 3.4)  # inches


@contextmanager
def styled() -> Iterator[None]:
    """Figures must be both drawn and saved inside this block."""
    settings = {
        "font.size": 12,
        "axes.titlesize": 12,
        "figure.titlesize": 12,
        "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
        "axes.formatter.use_mathtext": True,
        "axes.formatter.limits": (-3, 4),
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "legend.fontsize": 10,
        "lines.linewidth": 1.8,
        "lines.markersize": 4,
        "mathtext.fontset": "dejavusans",
        "text.usetex": False,
        "savefig.dpi": 150,
    }
    with matplotlib.rc_context(settings):  # type: ignore[arg-type]
        yield


def panels(
    rows: int, columns: int, size: tuple[float, float] = PANEL, share: bool = False
) -> tuple[Figure, np.ndarray]:
    """A figure and its axes [row, column], each of `size`."""
    # "constrained" counts the slack beside a square plane as room for its labels, and then lets the plane fill it.
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="compressed")
    return figure, figure.subplots(rows, columns, squeeze=False, sharex=share, sharey=share)
