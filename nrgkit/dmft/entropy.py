"""The step that makes the bath at real frequencies agree with the Matsubara axis.

Broadening moves spectral weight, which biases every thermodynamic quantity at the order of its width squared. On the
Matsubara axis the solver needs no broadening. So the broadened gamma is replaced by the positive matrix
g = exp(ln gamma + u) that restores the unbroadened Delta(i nu) with the least change, measured by relative entropy:

    minimize  int dw Tr(g u - g + gamma) / s(w) + |Delta[g] - Delta|^2 / (2 SLACK),   s = |w| + pi T.

Its solution is u = s(w) sum_nu lambda_nu / (i nu - w), and the Hermitian multipliers lambda minimize a convex function.
"""

import numpy as np
import scipy

from nrgkit.dmft.mesh import Mesh
from nrgkit.dmft.weiss import gamma_of, matrix_function, positive_part

SLACK = 1e-5  # the smaller, the closer the fit and the rougher the factor
NEWTON_STEPS = 60
LARGEST_EXPONENT = 300
POLE = 0.02  # of the lattice's scale: the smallest rise of Re Delta between two frequencies that is taken for a pole


def maximum_entropy(mesh: Mesh, gamma: np.ndarray, Delta: np.ndarray) -> np.ndarray:
    """gamma[omega, a, b], corrected towards the hybridization Delta[nu, a, b]."""
    basis = _hermitian_basis(gamma.shape[1], is_real=not gamma.imag.any())
    target = mesh.rows(np.einsum("jba,nab->nj", basis, Delta)).ravel()
    measure = np.gradient(mesh.omega) / ((np.abs(mesh.omega) + np.pi * mesh.T) * mesh.scale)
    shapes, is_filled = mesh.rows(mesh.cauchy) / measure, gamma.any((1, 2))
    shapes, measure = shapes[:, is_filled], measure[is_filled]
    prior = matrix_function(lambda x: np.log(np.maximum(x, 1e-15 * x[:, -1:]) + 1e-300), gamma[is_filled])
    prior = prior if np.iscomplexobj(basis) else prior.real

    def exponent(multipliers: np.ndarray) -> np.ndarray:
        return prior + np.tensordot(shapes.T @ multipliers.reshape(len(shapes), -1), basis, 1)

    def exp(x: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(x, LARGEST_EXPONENT))

    def cost(multipliers: np.ndarray) -> float:
        trace = exp(np.linalg.eigvalsh(exponent(multipliers))).sum(1)
        return measure @ trace + multipliers @ (SLACK / 2 * multipliers - target)

    multipliers, products = np.zeros(len(target)), shapes[:, None] * shapes * measure
    for _ in range(NEWTON_STEPS):
        x, vectors = np.linalg.eigh(exponent(multipliers))
        turned = vectors.conj().mT[:, None] @ basis @ vectors[:, None]
        gradient = ((shapes * measure) @ np.einsum("wjaa,wa->wj", turned, exp(x)).real).ravel()
        gradient += SLACK * multipliers - target
        # The derivative of the matrix exponential has the divided differences of exp.
        differences = exp(np.maximum(x[:, None], x[..., None])) * scipy.special.exprel(-abs(x[:, None] - x[..., None]))
        flat = (turned * np.sqrt(differences)[:, None]).reshape(*turned.shape[:2], -1)
        hessian = np.tensordot(products, (flat @ flat.conj().mT).real, 1).swapaxes(1, 2).reshape(len(target), -1)
        step = -np.linalg.solve(hessian + SLACK * np.eye(len(target)), gradient)
        gain, before = -gradient @ step, cost(multipliers)
        while gain > 1e-10 and cost(multipliers + step) > before + gradient @ step / 4:
            step, gain = step / 2, gain / 2
        multipliers += step
        if gain < 1e-18:
            break
    result = np.zeros_like(gamma)
    result[is_filled] = matrix_function(exp, exponent(multipliers))
    return result


def unresolved_poles(mesh: Mesh, Delta: np.ndarray) -> np.ndarray:
    """The gamma of those peaks in Delta[omega, a, b] that fall between two frequencies, as in a gap between bands.

    Without damping, Re Delta falls everywhere but at a pole. The next frequencies on either side give its weight.
    """
    real, damping = (Delta + Delta.conj().mT) / 2, np.trace(gamma_of(Delta), axis1=1, axis2=2).real
    rise = np.linalg.eigvalsh(np.diff(real, axis=0))[:, -1]
    is_pole = rise > 2 * np.abs(damping[1:] + damping[:-1]) + POLE * mesh.scale
    gamma = np.zeros_like(Delta)
    for i in np.flatnonzero(is_pole[1:-1]) + 1:
        gamma[i : i + 2] += 1.1 * positive_part(real[i + 2] - real[i - 1])  # pi / 2 over 1/1.25 + 1/1.75
    return gamma


def _hermitian_basis(size: int, is_real: bool) -> np.ndarray:
    """[j, a, b], orthonormal."""
    units = np.eye(size**2).reshape(size, size, size, size)
    symmetric, skew = units + units.mT, 1j * (units - units.mT)
    basis = symmetric[np.triu_indices(size)]
    basis = basis if is_real else np.concatenate([basis, skew[np.triu_indices(size, 1)]])
    return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)
