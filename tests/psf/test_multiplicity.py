"""SU(3) couples an octet to a state in two ways. Its subgroup SO(3) has one way, and truncates at the same energies."""

from dataclasses import replace

import numpy as np
import pytest

import nrgkit as nk
from nrgkit.model import symmetries
from nrgkit.model.generators import Generator
from nrgkit.nrg.settings import PRESETS
from nrgkit.symmetry import SO3
from tests import references

T, N = 0.2, np.arange(-2, 2)
SPINLESS = [("x", a) for a in range(3)]


def spinless(bath):
    count = sum(map(nk.n, SPINLESS))
    return nk.Model(-0.6 * count + 0.4 * count * (count - 1), bath)


def correlators(solution, a, b):
    hop = nk.c_dag(a) * nk.c(b)
    return [
        solution.green().matsubara(N),
        solution.correlator(hop, hop.dag()).matsubara(N),
        solution.correlator(nk.c(a), nk.c_dag(b), hop).matsubara(N[:, None], N),
        solution.correlator(nk.c(a), nk.c_dag(a), nk.c(b), nk.c_dag(b)).matsubara(N[:, None], N, 0),
    ]


def test_su3_gives_the_exact_correlators():
    model = spinless(nk.Levels([0.3], [0.4]))
    solution, exact = nk.solve(model, T), nk.solve_exact(model, T)
    assert solution.symmetry == "SU(3) orbital x U(1) charge"
    assert max(map(references.error, *(correlators(x, *SPINLESS[:2]) for x in (solution, exact)))) < 1e-4
    densities = [x.correlator(*[nk.n(SPINLESS[0])] * 3) for x in (solution, exact)]  # they couple in two ways
    solution.prepare(densities[0], solution.green())
    assert references.error(*(x.matsubara(N[:, None], N) for x in densities)) < 1e-4


@pytest.mark.filterwarnings("ignore:states were discarded")
@pytest.mark.parametrize(
    ("model", "names"),
    [
        (spinless(nk.Levels([-0.9, 0.1, 0.5], [0.5, 0.2, 0.3])), ["x"]),
        pytest.param(
            nk.hund(0.8, 0.2, eps=-1.2, bath=nk.Levels([-0.6, 0.2], [0.5, 0.2])),
            ["up", "dn"],
            marks=pytest.mark.physics,
        ),
    ],
    ids=["spinless", "hund"],
)
def test_a_truncated_chain_is_the_same_under_su3_and_under_so3(model, names, monkeypatch):
    monkeypatch.setattr("nrgkit.nrg.iteration.cutoff", lambda *_: 1.1)
    monkeypatch.setitem(PRESETS, "draft", replace(PRESETS["draft"], negligible=1e-10))  # compresses no stack
    legs = (names[0], 0), (names[-1], 1)
    full = nk.solve(model, T, accuracy="draft")
    raising = sum(2**0.5 * nk.c_dag(name, a) * nk.c(name, a + 1) for name in names for a in range(2))
    monkeypatch.setattr(symmetries, "DETECTORS", [lambda model: [Generator(SO3, "orbital", raising)]])
    part = nk.solve(model, T, accuracy="draft")
    assert "SU(3)" in full.symmetry and "SO(3)" in part.symmetry and full.solver.spectra.truncates
    assert max(map(references.error, correlators(full, *legs), correlators(part, *legs))) < 1e-6
