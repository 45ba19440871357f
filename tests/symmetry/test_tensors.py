import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrgkit as nk
from nrgkit.model.symmetries import detect
from nrgkit.symmetry.tensors import TensorBasis

PAIRING = nk.c_dag("up") * nk.c_dag("dn")
MODELS = [
    nk.anderson(1.0),
    nk.anderson(1.0, eps=0.2),
    nk.kanamori(2.0, 0.3),
    nk.kondo(0.3, S=1),
    nk.Model(0.3 * (nk.n("up") + nk.n("dn")) + PAIRING + PAIRING.dag() + nk.n("up") * nk.n("dn")),
]


def component_matrices(basis, index):
    """[component, row, column] on the Fock space, by the Wigner-Eckart theorem."""
    states, operator, cg = basis.multiplets.states, basis.stack([index]), basis.group.cg
    return sum(
        np.einsum("aim,ij,knm,bjn->kab", states[q], block[:, 0], cg(operator.irrep, r, q, copy), states[r].conj())
        for (q, r, copy), block in operator.blocks.items()
    )


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.sampled_from(MODELS), st.sampled_from([float, complex]), st.integers(0, 1000))
def test_any_matrix_is_the_sum_of_its_expansion_and_adjoints_stay_in_the_basis(model, dtype, seed):
    basis = TensorBasis(detect(model).impurity(model.space), np.dtype(dtype))
    matrix = np.random.default_rng(seed).normal(size=(model.space.size, model.space.size, 2)) @ [1, 1j]
    expansion = basis.expand(matrix)
    components = [component_matrices(basis, index) for index in range(len(basis.tensors))]
    assert sum(np.tensordot(x, components[i], 1) for i, x in expansion.items()) == pytest.approx(matrix, abs=1e-12)
    for tensor, own in zip(basis.tensors, components):
        adjoint = tensor.sign * np.tensordot(basis.group.metric(tensor.irrep), components[tensor.adjoint], 1)
        assert adjoint == pytest.approx(own.transpose(0, 2, 1).conj(), abs=1e-12)


def test_both_spins_and_both_adjoints_are_one_tensor_at_particle_hole_symmetry():
    model = nk.anderson(1.0)
    basis = TensorBasis(detect(model).impurity(model.space), np.dtype(float))
    for operator in (nk.c("up"), nk.c("dn"), nk.c_dag("up"), nk.c_dag("dn")):
        assert list(basis.expand(model.space.matrix(operator))) == [0]
