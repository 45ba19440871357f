"""nrgkit as the solver of another program's loop."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.bath.fitted import BathFit
from nrgkit.bath.retarded import split_retarded_matrix
from nrgkit.bath.shifted import shifted
from nrgkit.dmft.checks import check_site
from nrgkit.dmft.weiss import diagonal, gamma_of, is_diagonal
from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.estimators.selection import SelectionRules
from nrgkit.kernels.broadening import Broadening
from nrgkit.model.matrix_lead import MatrixLead
from nrgkit.model.model import Model
from nrgkit.model.operators import spinor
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
    nambu: bool = False,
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
        The retarded Delta as [omega, a, b] over the flavours, as its diagonal [omega, a], or as [omega] if all flavours
        share it; then the results are means over the flavours. A constant in its real part is added to the level, with
        a warning.
    nambu
        The matrices are over (c_up, c+_dn) of each orbital, as pairing needs.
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
    size = len(model.flavours)
    shapes = [(*w.shape, *[size] * axes) for axes in range(3)]
    if w.ndim != 1 or delta.shape not in shapes:
        raise InputError(
            f"for a list omega the hybridization has the shape {shapes[0]}, {shapes[1]} or {shapes[2]}, "
            f"not {delta.shape}"
        )
    if not np.iscomplexobj(hybridization):
        raise InputError("the hybridization is real: pass the retarded Delta, or -1j * gamma")
    _check_closed(model, delta.ndim == 3, nambu)
    matrix = delta if delta.ndim == 3 else delta.reshape(len(w), -1, 1) * np.eye(size)
    impurity = _with_baths(model, w, matrix, nambu)
    solution = solve(impurity, T, accuracy=accuracy, Lambda=Lambda, nz=nz, keep=keep, symmetry=symmetry, comm=comm)
    Sigma, G = (x.retarded(w, broadening) for x in (solution.self_energy(nambu), solution.green(nambu)))
    if delta.ndim < 3:
        Sigma, G = (diagonal(x) if delta.ndim == 2 else diagonal(x).mean(1) for x in (Sigma, G))
    return ImpurityResult(Sigma, G, solution)


def _check_closed(model: Model, is_matrix: bool, nambu: bool) -> None:
    """Whether results in the shape of the hybridization hold all that a loop needs."""
    rules, remedy = SelectionRules(model), "give the hybridization as [omega, a, b]"
    if (rules.has_pairing or nambu) and not (nambu and is_matrix):
        raise InputError(f"a loop with pairing terms needs anomalous baths: {remedy}, with nambu=True")
    if not rules.stays_among(spinor(model.flavours, nambu)):
        raise InputError("pairing needs a model that conserves S_z: no transverse field, and pairs of up with dn only")
    for a, b, *_ in (block for block in rules.blocks if len(block) > 1 and not is_matrix):
        raise InputError(f"the Hamiltonian mixes the flavours ({a}) and ({b}), but these baths are diagonal: {remedy}")


def _with_baths(model: Model, omega: np.ndarray, Delta: np.ndarray, nambu: bool) -> Model:
    matrix, constant = split_retarded_matrix(omega, Delta)
    if is_diagonal(Delta) and not nambu:
        impurity = Model(model.hamiltonian, dict(zip(model.flavours, map(shifted, matrix.baths, constant.diagonal()))))
    else:
        impurity = Model(model.hamiltonian, MatrixLead(BathFit(matrix, constant, 0.0), model.flavours, nambu))
    if not constant.any():
        return impurity
    if np.abs(constant).max() > NOTICEABLE * np.abs(gamma_of(Delta)).max():
        elements = constant.diagonal() if is_diagonal(constant) else constant.ravel()
        values = ", ".join(dict.fromkeys(f"{value:.4g}" for value in elements))
        message = f"Re Delta has the constant {values}, which is added to the level: leave it out of the model"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return without_rounding(impurity)
