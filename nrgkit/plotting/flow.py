"""The rescaled levels along the Wilson chain."""

import h5py
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nrgkit.plotting.parts import title
from nrgkit.plotting.style import panels

MOST_LEGEND_ENTRIES = 7
SHOWN_LEVELS = 24  # the axis ends at the typical height of this multiplet


def draw(group: h5py.Group) -> Figure | None:
    """A line follows the k-th multiplet with given quantum numbers. N counts the sites of each channel from 0."""
    channels = int(group["channels"][()])
    rounds = slice(channels - 1, None, channels)
    levels = group["energies"][rounds] / group["scale"][rounds][:, None]
    labels = group["quantum_numbers"][rounds][..., 1:]  # the first is the fermion parity, which the rest imply
    names = [str(name) for name in group["quantum_numbers"].attrs["names"][1:]]
    if len(levels) < 4:
        return None
    figure, (axes,) = panels(1, 2, (4.8, 3.8), share=True)
    typical = np.median([row[:SHOWN_LEVELS][np.isfinite(row[:SHOWN_LEVELS])].max() for row in levels])
    bottom = min(np.nanmin(levels), 0) - 0.03 * typical  # levels with a core hole can lie below E_0
    for parity, panel in enumerate(axes):
        sites = np.arange(parity, len(levels), 2)
        lines_by_label = _lines(levels[sites], _without_growth(labels[sites], names))
        for rank, (label, lines) in enumerate(lines_by_label.items()):
            is_named = rank < MOST_LEGEND_ENTRIES
            drawn = panel.plot(sites, lines, color=f"C{rank}" if is_named else "0.7", linewidth=1.3, marker=".")
            if is_named and label:
                drawn[0].set_label(", ".join(map(str, label)))
        panel.set(xlabel="$N$", title=f"{('even', 'odd')[parity]} $N$", ylim=(bottom, typical or 1))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        if labels.shape[-1]:
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.2)
    axes[0].set_ylabel("$(E - E_0)\\,/\\,t_N$")
    if names:
        figure.supxlabel(f"Quantum numbers: {', '.join(map(_in_words, names))}", fontsize=10, wrap=True)
    figure.suptitle(title(group))
    return figure


def _in_words(name: str) -> str:
    factor, what = name.split(" ", 1)
    if factor == "SU(2)":
        return f"twice the {what.replace('charge', 'isospin')}"
    return {"U(1)": f"change of {what}", "Z2": f"change of the parity of {what}"}.get(factor, name)


def _without_growth(labels: np.ndarray, names: list[str]) -> np.ndarray:
    """Charges grow with the chain. Take that out, so that a level keeps its label from one iteration to the next."""
    ground, steps = labels[:, 0], np.arange(1 - len(labels), 1)[:, None]
    growth = np.sort(np.diff(ground, axis=0), axis=0)[(len(labels) - 1) // 2]
    is_charge = np.array([name.startswith(("U(1)", "Z2")) for name in names], bool)
    relative = labels - (is_charge * (ground[-1] + steps * growth))[:, None]
    return np.where([name.startswith("Z2") for name in names], relative % 2, relative)


def _lines(levels: np.ndarray, labels: np.ndarray) -> dict[tuple[int, ...], np.ndarray]:
    """[iteration, k] for each set of quantum numbers, those that end lowest first."""
    lines: dict[tuple[int, ...], np.ndarray] = {}
    for i in reversed(range(len(levels))):
        present = np.isfinite(levels[i])
        for label in dict.fromkeys(map(tuple, labels[i, present].tolist())):
            energies = levels[i, present & (labels[i] == label).all(-1)]
            lines.setdefault(label, np.full(levels.shape, np.nan))[i, : len(energies)] = energies
    return {label: table[:, np.isfinite(table).any(0)] for label, table in lines.items()}
