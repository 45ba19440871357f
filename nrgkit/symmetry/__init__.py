"""Irreducible representations, recoupling and operators stored as reduced matrix elements."""

from nrgkit.symmetry.factor import AbelianFactor, Factor, factor_named
from nrgkit.symmetry.su2 import SO3, SU2
from nrgkit.symmetry.sun import SU_BY_RANK
from nrgkit.symmetry.u1 import U1
from nrgkit.symmetry.z2 import Z2

__all__ = ["SO3", "SU2", "SU_BY_RANK", "U1", "Z2", "AbelianFactor", "Factor", "factor_named"]
