"""The results of other methods in tests/data/reference, their models, and the error measure."""

import json
from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np

import nrgkit as nk

FOLDER = Path(__file__).parent / "data" / "reference"
SPINS = {"upup": ("up",) * 4, "updn": ("up", "up", "dn", "dn"), "dndn": ("dn",) * 4}


@cache
def load(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def error(values, reference):
    """The largest absolute difference over the largest absolute reference value."""
    return np.abs(np.asarray(values) - reference).max() / np.abs(reference).max()


def records(rows):
    """Split rows [index, .., re, im] into the index arrays and the complex values."""
    table = np.array(rows)
    return tuple(table[:, :-2].astype(int).T), table[:, -2] + 1j * table[:, -1]


def anderson(U, eps, B=0.0, bath=None):
    up, dn = nk.n("up"), nk.n("dn")
    return nk.Model(eps * (up + dn) + U * up * dn + B / 2 * (up - dn), bath)


def kanamori_atom(U, J, Up, eps):
    n, c, c_dag = nk.n, nk.c, nk.c_dag
    H = sum(eps[a] * (n("up", a) + n("dn", a)) + U * n("up", a) * n("dn", a) for a in (0, 1))
    H += (Up - J) * sum(n(s, 0) * n(s, 1) for s in ("up", "dn"))
    for a, b in permutations((0, 1)):
        H += Up * n("up", a) * n("dn", b)
        H -= J * c_dag("up", a) * c("dn", a) * c_dag("dn", b) * c("up", b)
        H += J * c_dag("up", a) * c_dag("dn", a) * c("dn", b) * c("up", b)
    return nk.Model(H)


def pomerol_model(name):
    """(model, T) of aim_2bath, aim_3bath_asym, atom_doped or kanamori_atom."""
    p = load(name)["parameters"]
    if name == "kanamori_atom":
        return kanamori_atom(p["U"], p["J"], p["Up"], p["eps"]), 1 / p["beta"]
    if name == "atom_doped":
        return anderson(p["U"], p["eps"], p["B"]), 1 / p["beta"]
    return anderson(p["U"], p["eps_d"], p["B"], nk.Levels(p["bath_levels"], p["V"])), 1 / p["beta"]


def flat_band_model(p):
    """(model, T) from the parameters in anderson_flat_T0.01, or those of a case in anderson_two_point."""
    return anderson(p["U"], p["eps_d"], p.get("B", 0.0), nk.FlatBand(p["Gamma"], p["D"])), p["T"]


def three_leads():
    """The model, T, and cthyb's G[n, orbital, orbital] with the standard errors of its real and imaginary parts."""
    reference = load("three_leads")
    p = reference["model"]
    shapes = {
        "semicircle": lambda x: nk.Semicircle(x["gamma"], x["D"]),
        "flat": lambda x: nk.FlatBand(x["gamma"], x["D"]),
        "triangle": lambda x: nk.Tabulated(x["corners"], [0, x["gamma"], 0]),
    }
    H = nk.kanamori(p["U"], p["J"], eps=0).hamiltonian
    H += sum(x * nk.c_dag(s, a) * nk.c(s, b) for (a, b), x in np.ndenumerate(p["levels"]) for s in ("up", "dn"))
    model = nk.Model(H, [nk.Lead(shapes[x["shape"]](x), x["couplings"]) for x in p["leads"]])
    return model, 1 / p["beta"], np.array(reference["G"]) @ [1, 1j], np.array(reference["error"])


def flavour(key):
    """The flavour that a file calls "up" or "1dn"."""
    return (key[1:], int(key[0])) if key[0].isdigit() else (key, 0)


def legs(key):
    """The four flavours that a file calls "updn" or "0up,0dn,1dn,1up"."""
    return SPINS.get(key) or tuple(map(flavour, key.split(",")))


def vertex_error(solution, name, component, **options):
    """Error of the Matsubara vertex against the records F of a file."""
    indices, expected = records(load(name)["F"][component])
    return error(solution.vertex(*legs(component), **options).matsubara(*indices), expected)
