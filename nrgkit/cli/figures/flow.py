"""The rescaled levels along the Wilson chain."""

import h5py
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nrgkit.cli.figures.parts import title
from nrgkit.cli.figures.style import panels

MOST_LEGEND_ENTRIES = 7
SHOWN_LEVELS = 24  # the axis ends at the typical height of this multiplet


def draw(group: h5py.Group) -> Figure | None:
    """A line follows the k-th multiplet with given quantum numbers. N counts the sites of each channel from 0."""
    channels = int(group["channels"][()])
    rounds = slice(channels - 1, None, channels)
    levels = group["energies"][rounds] / group["scale"][rounds][:, None]
    labels = group["quantum_numbers"][rounds][..., 1:]  # the first is the fermion parity, which the rest imply
    if len(levels) < 4:
        return None
    figure, (axes,) = panels(1, 2, (4.8, 3.8), share=True)
    typical = np.median([row[:SHOWN_LEVELS][np.isfinite(row[:SHOWN_LEVELS])].max() for row in levels])
    for parity, panel in enumerate(axes):
        sites = np.arange(parity, len(levels), 2)
        for rank, (label, lines) in enumerate(_lines(levels[sites], labels[sites]).items()):
            is_named = rank < MOST_LEGEND_ENTRIES
            drawn = panel.plot(sites, lines, color=f"C{rank}" if is_named else "0.7", linewidth=1.3, marker=".")
            if is_named and label:
                drawn[0].set_label(", ".join(map(str, label)))
        panel.set(xlabel="$N$", title=f"{('even', 'odd')[parity]} $N$", ylim=(-0.03 * typical, typical or 1))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        if labels.shape[-1]:
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.2)
    axes[0].set_ylabel("$(E - E_0)\\,/\\,t_N$")
    names = [f"twice the {name[6:]}" if name.startswith("SU(2)") else name for name in _names(group)]
    if names:
        figure.supxlabel(f"Quantum numbers: {', '.join(names)}", fontsize=10, wrap=True)
    figure.suptitle(title(group))
    return figure


def _names(group: h5py.Group) -> list[str]:
    return [str(name).replace("SU(2) charge", "SU(2) isospin") for name in group["quantum_numbers"].attrs["names"][1:]]


def _lines(levels: np.ndarray, labels: np.ndarray) -> dict[tuple[int, ...], np.ndarray]:
    """[iteration, k] for each set of quantum numbers, those that end lowest first."""
    lines: dict[tuple[int, ...], np.ndarray] = {}
    for i in reversed(range(len(levels))):
        present = np.isfinite(levels[i])
        for label in dict.fromkeys(map(tuple, labels[i, present].tolist())):
            energies = levels[i, present & (labels[i] == label).all(-1)]
            lines.setdefault(label, np.full(levels.shape, np.nan))[i, : len(energies)] = energies
    return {label: table[:, np.isfinite(table).any(0)] for label, table in lines.items()}
