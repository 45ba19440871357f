"""nrgkit as the solver of another program's loop."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath import Tabulated
from nrgkit.bath.base import finite_array
from nrgkit.dmft.loop import check_site
from nrgkit.errors import InputError
from nrgkit.kernels.broadening import Broadening
from nrgkit.model.model import Model
from nrgkit.nrg.settings import Accuracy, Symmetries
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.solve import solve

ROUNDING = 1e-8  # baths that differ by less, relative to the largest gamma, are made equal


class ImpurityResult(NamedTuple):
    """What `solve_impurity` returns.

    Attributes
    ----------
    Sigma, G
        The retarded functions, in the shape of the hybridization that was given.
    solution
        For all further results.

    Examples
    --------
    >>> omega = np.linspace(-1, 1, 21)
    >>> Sigma, G, solution = nk.solve_impurity(nk.anderson(U=0.0), 0.2, omega, np.full(21, -0.1j), accuracy="draft")
    >>> print(G[10].imag.round(3))  # -1 / gamma
    -10.0
    """

    Sigma: np.ndarray
    G: np.ndarray
    solution: NrgSolution


def solve_impurity(
    model: Model,
    T: float,
    omega: ArrayLike,
    hybridization: ArrayLike,
    *,
    broadening: Broadening | None = None,
    accuracy: Accuracy = "normal",
    Lambda: float | None = None,
    nz: int | None = None,
    keep: int | None = None,
    symmetry: Symmetries = "auto",
    comm: Any = None,
) -> ImpurityResult:
    """One step of your own DMFT loop: Sigma and G for a hybridization on the real axis.

        G(w) = 1 / (w - eps - Delta(w) - Sigma(w))

    Parameters
    ----------
    model
        The site, without baths.
    T
        Temperature.
    omega
        Any real mesh.
    hybridization
        The retarded Delta as [omega, flavour], or as [omega] if all flavours share it; then the results are means over
        the flavours. Only its imaginary part is read: a constant in the real part belongs into the model's level.
    broadening
        The line shape; by default the solution's.
    accuracy, Lambda, nz, keep, symmetry, comm
        As in `solve`.

    Examples
    --------
    >>> omega = np.linspace(-2, 2, 101)
    >>> Delta = nk.Semicircle(0.5).hybridization(omega)
    >>> Sigma = nk.solve_impurity(nk.anderson(U=1.0), 0.1, omega, Delta, accuracy="draft").Sigma
    >>> print(Sigma[50].real.round(3))  # U/2
    0.5
    """
    check_site(model)
    w, delta = finite_array("omega", omega), finite_array("the hybridization", hybridization, complex)
    shapes = [w.shape, (*w.shape, len(model.flavours))]
    if w.ndim != 1 or delta.shape not in shapes:
        raise InputError(
            f"for a list omega the hybridization has the shape {shapes[0]} or {shapes[1]}, not {delta.shape}"
        )
    if not np.iscomplexobj(hybridization):
        raise InputError("the hybridization is real: pass the retarded Delta, or -1j * gamma")
    gammas = np.broadcast_to(-delta.imag.T, (len(model.flavours), len(w)))
    impurity = Model(model.hamiltonian, dict(zip(model.flavours, _baths(w, gammas))))
    solution = solve(impurity, T, accuracy=accuracy, Lambda=Lambda, nz=nz, keep=keep, symmetry=symmetry, comm=comm)
    matrices = solution.self_energy().retarded(w, broadening), solution.green().retarded(w, broadening)
    Sigma, G = (
        np.einsum("waa->wa", x).copy() if delta.ndim == 2 else np.einsum("waa->w", x) / x.shape[1] for x in matrices
    )
    return ImpurityResult(Sigma, G, solution)


def _baths(omega: np.ndarray, gammas: np.ndarray) -> list[Tabulated]:
    """Remove the rounding errors that would hide a symmetry from the solver, and grow in a loop."""
    baths: list[Tabulated] = []
    for gamma in gammas:
        bath = Tabulated(omega, gamma)
        w, values, noise = bath.omega, bath.gamma, ROUNDING * bath.gamma.max()
        if np.abs(w + w[::-1]).max() <= 1e-12 * np.abs(w).max() and np.abs(values - values[::-1]).max() <= noise:
            bath = Tabulated((w - w[::-1]) / 2, (values + values[::-1]) / 2)
        baths.append(next((other for other in baths if np.abs(other.gamma - values).max() <= noise), bath))
    return baths
