"""The diagonal of G and Sigma on both frequency axes."""

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrgkit.plotting.parts import NOISE, distinct_flavours, flavour_labels, is_logarithmic, run_of, title
from nrgkit.plotting.style import GUIDE, panels

SHOWN_HEIGHT = 0.01  # of the spectral function's maximum: the linear axis ends where it has fallen to this
MOST_MARKERS = 100
SYMBOLS = {"G": "G", "Sigma": r"\Sigma"}


def matsubara(group: h5py.Group) -> Figure:
    """A real part gets no panel if it is constant, as at particle-hole symmetry."""
    nu = (2 * group["n"][()] + 1) * np.pi * run_of(group)["settings/T"][()]
    functions = {name: _diagonal(group, name) for name in SYMBOLS if name in group}
    curves = [curve for function in functions.values() for curve in function.values()]
    has_real_part = any(np.ptp(curve.real) > NOISE * np.abs(curve).max() for curve in curves)
    figure, axes = panels(1 + has_real_part, len(functions))
    for row, (part, take) in zip(axes, (("Im", np.imag), ("Re", np.real))):
        for panel, (name, function) in zip(row, functions.items()):
            for label, values in function.items():
                panel.plot(nu, take(values), label=label, marker="o" if len(nu) <= MOST_MARKERS else "")
            panel.set(xlabel=r"$\nu_n$", ylabel=rf"{part} ${SYMBOLS[name]}(i\nu_n)$", xlim=(0, None))
            if len(function) > 1:
                panel.legend()
    figure.suptitle(title(group), wrap=True)
    return figure


def real(group: h5py.Group) -> Figure:
    omega, order = np.unique(group["omega"][()], return_index=True)
    spectra = {label: -G.imag[order] / np.pi for label, G in _diagonal(group, "G").items()}
    has_log_panel = is_logarithmic(omega) and bool(omega.max() > 0)
    figure, (axes,) = panels(1, 1 + has_log_panel + ("Sigma" in group))
    for i, (label, A) in enumerate(spectra.items()):
        axes[0].plot(omega, A, label=label, color=f"C{i}")
        for sign, style in [(1, "-"), (-1, "--")] * has_log_panel:
            side, name = sign * omega > 0, rf"$\omega {'>' if sign > 0 else '<'} 0$"
            axes[1].semilogx(sign * omega[side], A[side], style, color=f"C{i}", label=None if i else name)
    for panel, xlabel in zip(axes[: 1 + has_log_panel], (r"$\omega$", r"$|\omega|$")):
        panel.set(xlabel=xlabel, ylabel=r"$A(\omega)$", ylim=(0, None))
        panel.margins(x=0)
        if len(panel.get_legend_handles_labels()[0]) > 1:
            panel.legend()
    total = sum(spectra.values())
    reach = 1.2 * np.abs(omega[total >= SHOWN_HEIGHT * np.max(total)]).max(initial=0)
    if reach:
        axes[0].set_xlim(max(-reach, omega[0]), min(reach, omega[-1]))
    if "Sigma" in group:
        _both_parts(axes[-1], omega, {label: sigma[order] for label, sigma in _diagonal(group, "Sigma").items()})
        axes[-1].set(xlabel=r"$\omega$", ylabel=r"$\Sigma(\omega)$", xlim=axes[0].get_xlim())
    figure.suptitle(title(group))
    return figure


def _diagonal(group: h5py.Group, name: str) -> dict[str, np.ndarray]:
    """One curve for each set of flavours on which G agrees, labelled with them unless there is only one set."""
    G, values = (np.einsum("waa->aw", group[each][()]) for each in ("G", name))
    sets, labels = distinct_flavours(G), flavour_labels(group)
    return {" ".join(labels[b] for b in same) if len(sets) > 1 else "": values[a] for a, same in sets.items()}


def _both_parts(axes: Axes, x: np.ndarray, curves: dict[str, np.ndarray]) -> None:
    axes.axhline(0, **GUIDE)
    for i, values in enumerate(curves.values()):
        axes.plot(x, values.real, "--", label=None if i else "Re", color=f"C{i}")
        axes.plot(x, values.imag, label=None if i else "Im", color=f"C{i}")
    axes.legend()
