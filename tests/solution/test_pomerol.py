"""The exact solver against pomerol, an independent exact-diagonalization code."""

from functools import cache

import numpy as np
import pytest

import nrgkit as nk
from nrgkit import c, c_dag, n
from tests.references import error, flavour, legs, load, pomerol_model, records, vertex_error

ANDERSON = ["atom_doped", "aim_2bath", "aim_3bath_asym"]


@cache
def solved(name):
    return nk.solve_exact(*pomerol_model(name))


@pytest.mark.parametrize("name", [*ANDERSON, "kanamori_atom"])
def test_green_function_from_peaks_and_from_dyson(name):
    solution = solved(name)
    for key, rows in load(name)["G"].items():
        indices, expected = records(rows)
        a = solution.model.flavours.index(flavour(key))
        assert error(solution.correlator(c(flavour(key)), c_dag(flavour(key))).matsubara(*indices), expected) < 1e-11
        assert error(solution.green().matsubara(*indices)[:, a, a], expected) < 1e-11


@pytest.mark.parametrize("name", [*ANDERSON, "kanamori_atom"])
def test_four_point_function(name):
    solution = solved(name)
    for key, rows in load(name)["G4"].items():
        (m, n1, n2), expected = records(rows)
        a, b, c3, d = legs(key)
        values = solution.correlator(c(a), c_dag(b), c(c3), c_dag(d)).matsubara(n1, -n1 - m - 1, n2 + m)
        assert error(values, expected) < 1e-11


@pytest.mark.parametrize("method", ["estimator", "amputation"])
@pytest.mark.parametrize("component", ["updn", "upup"])
@pytest.mark.parametrize("name", [*ANDERSON[:2], pytest.param(ANDERSON[2], marks=pytest.mark.physics)])
def test_vertex(name, component, method):
    assert vertex_error(solved(name), name, component, method=method) < 1e-10


def test_three_point_functions_susceptibilities_and_densities():
    solution, reference = solved("aim_2bath"), load("aim_2bath")
    three_point = [
        (reference["G3_ph"]["upup"], (c("up"), c_dag("up"), n("up"))),
        (reference["G3_ph"]["updn"], (c("up"), c_dag("up"), n("dn"))),
        (reference["G3_pp"]["updn"], (c_dag("up"), c_dag("dn"), c("up") * c("dn"))),
    ]
    for rows, operators in three_point:
        (m, n1), expected = records(rows)
        assert error(solution.correlator(*operators).matsubara(n1, -n1 - m - 1), expected) < 1e-11
    for key, rows in reference["chi"].items():
        (m,), expected = records(rows)
        A, B = n(key[:2]), n(key[2:])
        static = (m == 0) * reference["density"][key[:2]] * reference["density"][key[2:]] / solution.T
        assert error(-solution.correlator(A, B).matsubara(m), expected) < 1e-11
        assert error(solution.susceptibility(A, B).matsubara(m), expected - static) < 1e-11
    assert np.isclose(solution.expectation(n("up")), reference["density"]["up"], rtol=1e-12)
