"""The lattice's susceptibilities: static values or Matsubara functions, and spectra along a path."""

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrgkit.plotting.lattice import INTENSITY
from nrgkit.plotting.parts import spread
from nrgkit.plotting.style import COLOURS, GUIDE, panels

MOST_CURVES = 6


def draw(group: h5py.Group) -> dict[str, Figure]:
    """`group` is /susceptibility. Each channel has a figure."""
    return {name: _channel(group, name) for name in group if isinstance(group[name], h5py.Group)}


def _channel(group: h5py.Group, name: str) -> Figure:
    is_path, is_real = "distance" in group, "omega" in group
    has_map = is_path and is_real and len(group["omega"]) > 1
    figure, ((first, *others),) = panels(1, 1 + is_real + has_map)
    (_along_path if is_path else _against_m)(first, group, name)
    if has_map:
        _map(others[0], group, name)
    if is_real:
        _spectra(others[-1], group, name)
    figure.suptitle(f"{name} susceptibility; shaded is the estimated error")
    return figure


def _along_path(axes: Axes, group: h5py.Group, name: str) -> None:
    m, chi, error = group["m"][()], group[f"{name}/matsubara"][()].real, group[f"{name}/matsubara_error"][()]
    for i in spread(len(m), MOST_CURVES):
        _with_error(axes, group["distance"][()], chi[:, i], error[:, i], label=f"$m = {m[i]}$")
    _path_axis(axes, group)
    axes.set(ylabel=r"$\chi(q, i\omega_m)$")
    axes.legend()


def _against_m(axes: Axes, group: h5py.Group, name: str) -> None:
    q, chi, error = group["q"][()], group[f"{name}/matsubara"][()].real, group[f"{name}/matsubara_error"][()]
    for i in spread(len(q), MOST_CURVES):
        _with_error(axes, group["m"][()], chi[i], error[i], label=f"$q$ = {_name(q[i])}", marker="o")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set(xlabel="$m$", ylabel=r"$\chi(q, i\omega_m)$")
    axes.legend()


def _map(axes: Axes, group: h5py.Group, name: str) -> None:
    """With the frequency of each maximum."""
    omega, first = np.unique(group["omega"][()], return_index=True)
    distance, weight = group["distance"][()], np.sign(omega) * group[f"{name}/retarded"][()].imag[:, first]
    image = axes.pcolormesh(distance, omega, weight.T, cmap=INTENSITY, vmin=0, shading="gouraud", rasterized=True)
    is_visible = weight.max(1) > 0.05 * weight.max()
    axes.plot(distance[is_visible], np.abs(omega[weight.argmax(1)])[is_visible], ".", color=COLOURS[0], markersize=4)
    axes.figure.colorbar(image, ax=axes)
    _path_axis(axes, group)
    axes.set(ylabel=r"$\omega$", ylim=omega[[0, -1]], title=r"$|\mathrm{Im}\,\chi(q, \omega)|$")


def _spectra(axes: Axes, group: h5py.Group, name: str) -> None:
    """At the corners of a path."""
    q, chi, error = group["q"][()], group[f"{name}/retarded"][()], group[f"{name}/retarded_error"][()]
    shown = _corners(group) if "distance" in group else np.arange(len(q))
    shown = shown[np.sort(np.unique(q[shown], axis=0, return_index=True)[1])]
    omega = group["omega"][()]
    for i in shown[spread(len(shown), MOST_CURVES)]:
        style = {"label": f"$q$ = {_name(q[i])}", "marker": "o" if len(omega) < 12 else ""}
        _with_error(axes, omega, chi[i].imag, error[i], **style)
    axes.set(xlabel=r"$\omega$", ylabel=r"$\mathrm{Im}\,\chi(q, \omega)$")
    axes.legend()


def _with_error(axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, **style: str) -> None:
    x, y, error = (values[np.argsort(x)] for values in (x, y, error))
    (line,) = axes.plot(x, y, **style)  # type: ignore[arg-type]
    axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)


def _path_axis(axes: Axes, group: h5py.Group) -> None:
    ticks = group["ticks"][()]
    for tick in ticks[1:-1]:
        axes.axvline(tick, **GUIDE)
    axes.set_xticks(ticks, [label.replace("$", "") for label in group["labels"].asstr()])
    axes.set(xlim=ticks[[0, -1]], xlabel="$q$")


def _corners(group: h5py.Group) -> np.ndarray:
    return np.abs(group["distance"][()] - group["ticks"][()][:, None]).argmin(1)


def _name(q: np.ndarray) -> str:
    return f"({', '.join(f'{x:.3g}' for x in q)})"
