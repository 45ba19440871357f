"""The Weiss field as matrices over a site's flavours, or in Nambu space over (c_up, c+_dn) of each orbital."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nrgkit.bath import Tabulated
from nrgkit.model.leads import TabulatedMatrix
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator, c, c_dag, total

SINGULAR = 1e-12  # of the largest eigenvalue of a weight: a direction with less does not hybridize


@dataclass(frozen=True, eq=False)
class WeissField:
    """What the loop iterates: the baths gamma[omega, site, a, b], mu, and the double counting of each site."""

    gamma: np.ndarray
    mu: float
    double_counting: np.ndarray


def with_bath(site: Model, omega: np.ndarray, gamma: np.ndarray, nambu: bool) -> Model:
    """A diagonal gamma[omega, a, b] gives each flavour a bath of its own."""
    if is_diagonal(gamma) and not nambu:
        return Model(site.hamiltonian, {f: Tabulated(omega, x) for f, x in zip(site.flavours, diagonal(gamma).real.T)})
    gamma = gamma if gamma.imag.any() else gamma.real
    return Model(site.hamiltonian, [TabulatedMatrix(omega, gamma, site.flavours, nambu=nambu)])


def one_body(model: Model, matrix: np.ndarray) -> Operator:
    """sum_ab matrix[a, b] c+_a c_b."""
    flavours = model.flavours
    return total(matrix[a, b] * c_dag(flavours[a]) * c(flavours[b]) for a, b in zip(*np.nonzero(matrix)))


def holes_exchanged(gamma: np.ndarray) -> np.ndarray:
    """gamma[omega, ..., a, b] taken into Nambu space, or out of it. All that connects up and dn is dropped."""
    result = np.zeros_like(gamma)
    result[..., ::2, ::2], result[..., 1::2, 1::2] = gamma[..., ::2, ::2], gamma[::-1, ..., 1::2, 1::2].mT
    return result


def with_weights(gamma: np.ndarray, omega: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """gamma[omega, site, a, b], scaled so that its integral is pi weights[site, a, b]."""

    def power(exponent: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: np.where(x > SINGULAR * x[..., -1:], x, np.inf if exponent < 0 else 0) ** exponent

    own = np.trapezoid(gamma, omega, axis=0) / np.pi
    factor = matrix_function(power(0.5), weights) @ matrix_function(power(-0.5), own)
    return factor @ gamma @ factor.conj().mT


def matrix_function(function: Callable[[np.ndarray], np.ndarray], hermitian: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(hermitian)
    return (vectors * function(values)[..., None, :]) @ vectors.conj().mT


def positive_part(hermitian: np.ndarray) -> np.ndarray:
    return matrix_function(lambda values: values.clip(0), hermitian)


def gamma_of(Delta: np.ndarray) -> np.ndarray:
    """-Im Delta in the sense of matrices."""
    return (Delta.conj().mT - Delta) / 2j


def diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...aa->...a", matrices).copy()


def is_diagonal(matrices: np.ndarray) -> bool:
    return not (matrices * (1 - np.eye(matrices.shape[-1]))).any()
