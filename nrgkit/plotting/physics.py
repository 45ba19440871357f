"""Figures of the groups xray and thermodynamics."""

from collections.abc import Callable
from typing import Any

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrgkit.plotting.parts import ERROR_LABEL, error_percent, error_plane
from nrgkit.plotting.style import GUIDE, panels

MOST_CURVES = 6


def xray_figure(group: h5py.Group) -> Figure:
    extras = [(draw, group[name]) for name, draw in (("vertex", _vertex), ("rixs", _rixs)) if name in group]
    if "vertex" in group and error_percent(group["vertex/F"]) is not None:
        extras.insert(1, (_vertex_error, group["vertex"]))
    figure, ((absorption, *others),) = panels(1, 1 + len(extras))
    omega, rate = group["omega"][()], -group["chi"][()].imag
    _curve(absorption, omega, rate)
    if _frequency_axis(absorption, omega) and rate.max() > 0:
        absorption.set(yscale="log", ylim=(max(rate.min() / 2, 1e-4 * rate.max()), 2 * rate.max()))
    title = rf"absorption, $\delta = {group['phase_shift'][()]:.4f}$" if "phase_shift" in group else "absorption"
    absorption.set(xlabel=r"$\omega - \omega_\mathrm{th}$", ylabel=r"$-\mathrm{Im}\,\chi$", title=title)
    for axes, (draw, subgroup) in zip(others, extras):
        draw(axes, subgroup)
    return figure


def thermodynamics_figure(group: h5py.Group) -> Figure:
    T = group["T"][()]
    curves = {
        r"$S_\mathrm{imp} / \ln 2$": group["entropy"][()] / np.log(2),
        r"$C_\mathrm{imp}$": group["specific_heat"][()],
    }
    if "susceptibility" in group:
        curves[r"$T \chi_\mathrm{imp}$"] = T * group["susceptibility"][()]
    figure, (row,) = panels(1, len(curves))
    for axes, (label, values) in zip(row, curves.items()):
        _curve(axes, T, values)
        axes.set(xscale="log", xlabel="$T$", ylabel=label)
        axes.axhline(0, **GUIDE)
        if "kondo_temperature" in group:
            axes.axvline(T_K := group["kondo_temperature"][()], **GUIDE, label=f"$T_K$ = {T_K:.3g}")
    if "kondo_temperature" in group:
        row[0].legend()
    return figure


def _vertex(axes: Axes, group: h5py.Group) -> None:
    omega, nu, nu2, F = (group[name][()] for name in ("omega", "nu", "nu2", "F"))
    _frequency_axis(axes, omega)
    if axes.get_xscale() == "symlog" and 0 not in omega:  # no line may bridge the singularity at the threshold
        omega, F = np.append(omega, 0), np.concatenate([F, np.nan * F[:1]])
    pairs = _shown_pairs(F)
    for i, j in pairs:
        (line,) = _curve(axes, omega, -F[:, i, j].real, label=rf"$\nu, \nu'$ = {nu[i]:.3g}, {nu2[j]:.3g}")
        _curve(axes, omega, -F[:, i, j].imag, color=line.get_color(), linestyle="--")
    axes.set(xlabel=r"$\omega - \omega_\mathrm{th}$", ylabel="$-F$", title="vertex: real, imaginary (dashed)")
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
    axes.set_xscale("linear")
    _frequency_axis(axes, omega)  # the same as beside it
    if np.ptp(omega):
        axes.set_xlim(omega.min(), omega.max())
    axes.set_yticks(stripes, [f"{nu[i]:.3g}, {nu2[j]:.3g}" for i, j in pairs], fontsize=10)
    axes.set(xlabel=r"$\omega - \omega_\mathrm{th}$", ylabel=r"$\nu, \nu'$", title=ERROR_LABEL)


def _shown_pairs(F: np.ndarray) -> list[tuple[int, ...]]:
    pairs = list(np.ndindex(F.shape[1:]))
    return pairs[:: -(-len(pairs) // MOST_CURVES)]


def _rixs(axes: Axes, group: h5py.Group) -> None:
    incident, loss, intensity = (group[name][()] for name in ("incident", "loss", "intensity"))
    step = -(-len(incident) // MOST_CURVES)
    for energy, values in zip(incident[::step], intensity[::step]):
        _curve(axes, loss, values, label=rf"$\omega_\mathrm{{in}} = {energy:.3g}$")
    _frequency_axis(axes, loss)
    axes.set(xlabel="energy loss", ylabel="intensity", title=rf"RIXS, $\Gamma = {group['Gamma'][()]:g}$")
    axes.legend()


def _curve(axes: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> list:
    order = np.argsort(x)
    return axes.plot(x[order], y[order], marker="o" if len(x) < 12 else None, **style)


def _frequency_axis(axes: Axes, omega: np.ndarray) -> bool:
    """Choose the scale that suits the grid; True if it is logarithmic."""
    sizes = np.abs(omega[omega != 0])
    if not sizes.size or np.median(sizes) > sizes.max() / 10:
        return False
    if omega.min() > 0:
        axes.set_xscale("log")
        return True
    low, high = np.round(np.log10([sizes.min(), sizes.max()]))
    axes.set_xscale("symlog", linthresh=10**low)
    ticks = 10 ** np.array([np.ceil((low + high) / 2), high])  # more would collide around zero
    axes.set_xticks([tick for tick in (*-ticks, 0, *ticks) if omega.min() <= tick <= omega.max()])
    return False


FIGURES: dict[str, Callable[[h5py.Group], Figure]] = {"xray": xray_figure, "thermodynamics": thermodynamics_figure}
