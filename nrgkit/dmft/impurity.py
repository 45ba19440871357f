"""nrgkit as the solver of another program's loop."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.bath.retarded import split_retarded_matrix
from nrgkit.bath.shifted import shifted
from nrgkit.dmft.checks import check_diagonal, check_site
from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.kernels.broadening import Broadening
from nrgkit.model.model import Model
from nrgkit.model.rounding import without_rounding
from nrgkit.nrg.settings import Accuracy, Symmetries
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.solve import solve

NOTICEABLE = 1e-2  # of the largest gamma; a smaller constant may come from the ends of the mesh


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
        the flavours. A constant in its real part is added to the level, with a warning.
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
    check_diagonal(model)
    w, delta = finite_array("omega", omega), finite_array("the hybridization", hybridization, complex)
    shapes = [w.shape, (*w.shape, len(model.flavours))]
    if w.ndim != 1 or delta.shape not in shapes:
        raise InputError(
            f"for a list omega the hybridization has the shape {shapes[0]} or {shapes[1]}, not {delta.shape}"
        )
    if not np.iscomplexobj(hybridization):
        raise InputError("the hybridization is real: pass the retarded Delta, or -1j * gamma")
    impurity = _with_baths(model, w, np.broadcast_to(delta.T, (len(model.flavours), len(w))).T)
    solution = solve(impurity, T, accuracy=accuracy, Lambda=Lambda, nz=nz, keep=keep, symmetry=symmetry, comm=comm)
    matrices = solution.self_energy().retarded(w, broadening), solution.green().retarded(w, broadening)
    Sigma, G = (
        np.einsum("waa->wa", x).copy() if delta.ndim == 2 else np.einsum("waa->w", x) / x.shape[1] for x in matrices
    )
    return ImpurityResult(Sigma, G, solution)


def _with_baths(model: Model, omega: np.ndarray, deltas: np.ndarray) -> Model:
    matrix, constants = split_retarded_matrix(omega, deltas[:, :, None] * np.eye(len(model.flavours)))
    constants = np.diag(constants)
    impurity = Model(model.hamiltonian, dict(zip(model.flavours, map(shifted, matrix.baths, constants))))
    if not constants.any():
        return impurity
    if np.abs(constants).max() > NOTICEABLE * np.abs(deltas.imag).max():
        values = ", ".join(dict.fromkeys(f"{constant:.4g}" for constant in constants))
        message = f"Re Delta has the constant {values}, which is added to the level: leave it out of the model"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return without_rounding(impurity)
