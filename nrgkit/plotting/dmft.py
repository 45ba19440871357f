"""The figure of a DMFT run: how it converged, and the lattice's spectral function."""

import h5py
import numpy as np
from matplotlib.figure import Figure

from nrgkit.plotting.parts import distinct_flavours
from nrgkit.plotting.style import GUIDE, panels


def draw(group: h5py.Group) -> Figure:
    """`group` is /dmft."""
    figure, ((convergence, spectrum),) = panels(1, 2)
    history = group["history"]
    for name, label in (("change", "change of the bath"), ("distance", "distance to the solution")):
        convergence.semilogy(history["iteration"][()], history[name][()].clip(1e-16), "o-", label=label)
    convergence.axhline(group["tolerance"][()], **GUIDE)
    convergence.xaxis.get_major_locator().set_params(integer=True)
    convergence.set(xlabel="iteration", title="converged" if group["converged"][()] else "not converged")
    convergence.legend()

    omega, A = group["omega"][()], -group["G"][()].imag / np.pi
    distinct = distinct_flavours(A.T)
    for i in distinct:
        spectrum.plot(omega, A[:, i], label=group["flavours"].asstr()[i])
    visible = omega[A.max(1) >= 2e-3 * A.max()]
    spectrum.set(xlabel=r"$\omega$", ylabel=r"$A(\omega)$", title="lattice", ylim=(0, None))
    spectrum.set_xlim(1.1 * np.abs(visible).max() * np.array([-1, 1]))
    if len(distinct) > 1:
        spectrum.legend()
    return figure
