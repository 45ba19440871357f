"""Whether a model, a lattice and the options of a loop fit together."""

import numpy as np

from nrgkit.dmft.double_counting import DoubleCounting
from nrgkit.dmft.problem import DmftProblem
from nrgkit.dmft.weiss import one_body
from nrgkit.errors import InputError, finite, non_negative, plain
from nrgkit.estimators.selection import SelectionRules
from nrgkit.lattice.cell import AnyLattice
from nrgkit.lattice.sites import Sites, has_both_spins
from nrgkit.model.model import Model
from nrgkit.model.operators import n, total
from nrgkit.model.relabelling import has_spin_flip
from nrgkit.solution.solver import checked_model


def checked_problem(
    model: Model,
    T: float,
    lattice: AnyLattice,
    density: float | None,
    antiferromagnet: bool,
    superconductor: bool = False,
    sites: Sites = None,
    double_counting: str | float | None = None,
) -> DmftProblem:
    if not isinstance(lattice, AnyLattice):
        raise InputError(f"the lattice must be a Bethe, TabulatedLattice or TightBinding one, not {lattice!r}")
    if type(lattice).__repr__ is object.__repr__:
        raise InputError(f"{type(lattice).__name__} needs a repr that holds its parameters: make it a dataclass")
    check_site(model)
    if density is not None and not 0 < finite("density", density) < 2:
        raise InputError(
            f"density must be between 0 and 2 electrons per orbital, which is all that the bands hold, not {density:g}"
        )
    nambu = bool(superconductor) or SelectionRules(model).has_pairing
    if antiferromagnet and not (has_both_spins(model.flavours) and has_spin_flip(model)):
        raise InputError("an antiferromagnet must treat up and dn alike: no field, no spinless flavour")
    if nambu:
        _check_pairing(model, antiferromagnet)
    formula = None if double_counting is None else DoubleCounting.of(double_counting, model)
    if formula:
        mean_level = model.levels.diagonal().real.mean() * np.eye(len(model.flavours))
        model = Model(model.hamiltonian - one_body(model, mean_level))
    problem = DmftProblem(
        model, non_negative("T", T), lattice, plain(density), bool(antiferromagnet), nambu, sites, formula
    )
    _ = problem.cell  # which checks the sites
    return problem


def check_site(model: Model) -> None:
    """Whether the model can take its baths from a lattice."""
    checked_model(model, "DMFT")
    if model.baths:
        raise InputError("DMFT supplies the baths: give it a model without any")
    if model.core is not None or not model.flavours:
        raise InputError("DMFT needs a model in which there are electrons and all of them hop: no core level")


def _check_pairing(model: Model, antiferromagnet: bool) -> None:
    if antiferromagnet:
        raise InputError("pairing and Neel order exclude each other: allow only one")
    if not has_both_spins(model.flavours):
        raise InputError("pairing needs the flavours up and dn in each orbital, and no others")
    spin = total(n(flavour) * (1 if flavour.name == "up" else -1) for flavour in model.flavours)
    rules, ups, downs = SelectionRules(model), model.flavours[::2], model.flavours[1::2]
    mixes = any(set(block) & set(ups) and set(block) & set(downs) for block in rules.blocks)
    if mixes if model.space.spins else model.broken_term(spin):
        raise InputError("pairing needs a model that conserves S_z: no transverse field, and pairs of up with dn only")
