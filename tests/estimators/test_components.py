from itertools import product

import numpy as np
import pytest

import nrgkit as nk
from nrgkit.estimators.components import component_name, default_components, rearranged, relabelled, relabellings

HOP = (0.1 + 0.2j) * nk.c_dag("up") * nk.c("dn")
MODELS = {
    "symmetric": nk.anderson(1.0, -0.3),
    "field": nk.anderson(1.0, -0.3, B=0.2),
    "tilted": nk.Model(nk.anderson(1.0, -0.3, B=0.2).hamiltonian + HOP + HOP.dag()),
    "kanamori": nk.kanamori(1.0, 0.2),
    "split": nk.kanamori(1.0, 0.2, eps=[-1.0, -0.7]),
}


def names(model):
    return [component_name(legs, model) for legs in default_components(model)]


def test_a_broken_symmetry_adds_components():
    assert names(MODELS["symmetric"]) == ["updn", "upup"]
    assert names(MODELS["field"]) == ["updn", "upup", "dndn"]
    assert "dndn" in names(nk.Model(MODELS["symmetric"].hamiltonian, {"up": nk.FlatBand(0.1, 1)}))
    assert "up0_up0_dn1_dn1" in names(MODELS["kanamori"])
    assert len(names(MODELS["kanamori"])) < len(names(MODELS["split"]))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_component_vanishes_or_follows_from_a_default_one(model):
    solution, swaps = nk.solve_exact(model, T=0.3), relabellings(model)

    def F(legs):
        return solution.vertex(*legs, method="amputation").matsubara(1, 0, -2)

    covered = set()
    for legs in default_components(model):
        for equal in relabelled(legs, swaps):
            assert F(equal) == pytest.approx(F(legs))
            covered |= rearranged(equal)
    assert not np.any([F(legs) for legs in product(model.flavours, repeat=4) if legs not in covered])
