"""The absorption at a core level, with its vertex and RIXS."""

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrgkit.plotting.parts import ERROR_LABEL, curve, error_percent, error_plane, frequency_axis, spread
from nrgkit.plotting.style import panels

MOST_CURVES = 6
ABOVE_THRESHOLD = r"$\omega - \omega_\mathrm{th}$"


def draw(group: h5py.Group) -> Figure:
    extras = [(fill, group[name]) for name, fill in (("vertex", _vertex), ("rixs", _rixs)) if name in group]
    if "vertex" in group and error_percent(group["vertex/F"]) is not None:
        extras.insert(1, (_vertex_error, group["vertex"]))
    figure, ((absorption, *others),) = panels(1, 1 + len(extras))
    omega, rate = group["omega"][()], -group["chi"][()].imag
    curve(absorption, omega, rate)
    frequency_axis(absorption, "x", omega)
    if absorption.get_xscale() == "log" and rate.max() > 0:
        absorption.set(yscale="log", ylim=(max(rate.min() / 2, 1e-4 * rate.max()), 2 * rate.max()))
    title = rf"absorption, $\delta = {group['phase_shift'][()]:.4f}$" if "phase_shift" in group else "absorption"
    absorption.set(xlabel=ABOVE_THRESHOLD, ylabel=r"$-\mathrm{Im}\,\chi$", title=title)
    for axes, (fill, subgroup) in zip(others, extras):
        fill(axes, subgroup)
    return figure


def _vertex(axes: Axes, group: h5py.Group) -> None:
    omega, nu, nu2, F = (group[name][()] for name in ("omega", "nu", "nu2", "F"))
    frequency_axis(axes, "x", omega)
    if axes.get_xscale() == "symlog" and 0 not in omega:  # no line may bridge the singularity at the threshold
        omega, F = np.append(omega, 0), np.concatenate([F, np.nan * F[:1]])
    pairs = _shown_pairs(F)
    for i, j in pairs:
        (line,) = curve(axes, omega, -F[:, i, j].real, label=rf"$\nu, \nu'$ = {nu[i]:.3g}, {nu2[j]:.3g}")
        curve(axes, omega, -F[:, i, j].imag, color=line.get_color(), linestyle="--")
    axes.set(xlabel=ABOVE_THRESHOLD, ylabel="$-F$", title="vertex: real, imaginary (dashed)")
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.12 * len(pairs) * (high - low))  # room for the legend
    axes.legend(loc="upper right")


def _vertex_error(axes: Axes, group: h5py.Group) -> None:
    """A stripe for each curve of the vertex."""
    omega, nu, nu2 = (group[name][()] for name in ("omega", "nu", "nu2"))
    errors, pairs = error_percent(group["F"]), _shown_pairs(group["F"])
    assert errors is not None
    stripes = np.arange(len(pairs))
    error_plane(axes, omega, stripes, np.stack([errors[:, i, j] for i, j in pairs], axis=1))
    if np.ptp(omega):
        axes.set_xlim(omega.min(), omega.max())
    axes.set_yticks(stripes, [f"{nu[i]:.3g}, {nu2[j]:.3g}" for i, j in pairs], fontsize=10)
    axes.set(xlabel=ABOVE_THRESHOLD, ylabel=r"$\nu, \nu'$", title=ERROR_LABEL)


def _shown_pairs(F: np.ndarray) -> list[tuple[int, ...]]:
    pairs = list(np.ndindex(F.shape[1:]))
    return pairs[:: -(-len(pairs) // MOST_CURVES)]


def _rixs(axes: Axes, group: h5py.Group) -> None:
    incident, loss, intensity = (group[name][()] for name in ("incident", "loss", "intensity"))
    shown = spread(len(incident), MOST_CURVES)
    for energy, values in zip(incident[shown], intensity[shown]):
        curve(axes, loss, values, label=rf"$\omega_\mathrm{{in}} = {energy:.3g}$")
    frequency_axis(axes, "x", loss)
    axes.set(xlabel="energy loss", ylabel="intensity", title=rf"RIXS, $\Gamma = {group['Gamma'][()]:g}$")
    axes.legend()
