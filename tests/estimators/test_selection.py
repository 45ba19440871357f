import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import nrgkit as nk
from nrgkit.estimators.selection import SelectionRules
from tests.references import pomerol_model


def test_pair_hopping_keeps_the_orbitals_apart():
    rules = SelectionRules(pomerol_model("kanamori_atom")[0])
    assert [len(block) for block in rules.blocks] == [1, 1, 1, 1]
    assert not rules.has_pairing


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.tuples(st.permutations("abcd"), st.sampled_from([1, 2])), max_size=3))
def test_blocks_hold_every_element_of_the_exact_green_function(terms):
    H = sum((0.1 + 0.13 * i) * nk.n(name) for i, name in enumerate("abcd"))
    for (a, b, c, d), body in terms:
        term = 0.3 * nk.c_dag(a) * nk.c(b) * (nk.c_dag(c) * nk.c(d) if body == 2 else 1)
        H += term + term.dag()
    solution = nk.solve_exact(nk.Model(H), 0.5)
    expected = [[solution.correlator(nk.c(a), nk.c_dag(b)).matsubara(0) for b in "abcd"] for a in "abcd"]
    assert np.allclose(solution.green().matsubara(0), expected, atol=1e-12)
