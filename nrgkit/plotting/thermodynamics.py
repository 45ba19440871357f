"""The impurity's entropy, specific heat and susceptibility against temperature."""

import h5py
import numpy as np
from matplotlib.figure import Figure

from nrgkit.plotting.parts import curve
from nrgkit.plotting.style import GUIDE, panels


def draw(group: h5py.Group) -> Figure:
    T = group["T"][()]
    curves = {
        r"$S_\mathrm{imp} / \ln 2$": group["entropy"][()] / np.log(2),
        r"$C_\mathrm{imp}$": group["specific_heat"][()],
    }
    if "susceptibility" in group:
        curves[r"$T \chi_\mathrm{imp}$"] = T * group["susceptibility"][()]
    figure, (row,) = panels(1, len(curves))
    for axes, (label, values) in zip(row, curves.items()):
        curve(axes, T, values)
        axes.set(xscale="log", xlabel="$T$", ylabel=label)
        axes.axhline(0, **GUIDE)
        if "kondo_temperature" in group:
            axes.axvline(T_K := group["kondo_temperature"][()], **GUIDE, label=f"$T_K$ = {T_K:.3g}")
    if "kondo_temperature" in group:
        row[0].legend()
    return figure
