"""The `gf_struct` of TRIQS: named blocks of modes, which nrgkit numbers through."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nrgkit.errors import InputError, integer
from nrgkit.model.operators import SPINS, Flavour

MOST_MODES = 12
_SPIN = re.compile(r"(?<![a-z])(?:(up)|down|dn|do)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Structure:
    blocks: tuple[tuple[str, int], ...]

    @staticmethod
    def of(gf_struct: Any) -> "Structure":
        """From pairs (name, size), or from the dictionaries and lists of indices of older scripts."""
        try:
            pairs = [
                (name, size) for name, size in (gf_struct.items() if isinstance(gf_struct, Mapping) else gf_struct)
            ]
        except (TypeError, ValueError):
            pairs = []
        names = [name for name, _ in pairs]
        if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError(
                f"gf_struct must list blocks of different names, as in [('up', 1), ...], not {gf_struct!r}"
            )
        sizes = [len(size) if isinstance(size, list | range) else size for _, size in pairs]
        sizes = [integer("the size of a block", size, 1, MOST_MODES) for size in sizes]
        integer("the total size of gf_struct", sum(sizes), 1, MOST_MODES)
        return Structure(tuple(zip(names, sizes)))

    @cached_property
    def modes(self) -> list[tuple[str, int]]:
        return [(name, index) for name, size in self.blocks for index in range(size)]

    @cached_property
    def slices(self) -> dict[str, slice]:
        starts = {name: self.modes.index((name, 0)) for name, _ in self.blocks}
        return {name: slice(starts[name], starts[name] + size) for name, size in self.blocks}

    @cached_property
    def within_blocks(self) -> np.ndarray:
        names = np.array([name for name, _ in self.modes])
        return names[:, None] == names

    def split(self, matrices: np.ndarray) -> dict[str, np.ndarray]:
        """The blocks of [..., a, b]."""
        return {name: matrices[..., part, part].copy() for name, part in self.slices.items()}

    def number(self, indices: Any, operator: str) -> int:
        """Of the mode that the indices of a TRIQS operator name."""
        if tuple(indices) not in self.modes:
            cause = "an index outside its block" if indices and indices[0] in self.slices else "an unknown block"
            raise InputError(f"{operator} has {cause} in c{tuple(indices)}; gf_struct is {list(self.blocks)}")
        return self.modes.index(tuple(indices))

    def named_spins(self) -> list[Flavour] | None:
        """The flavour of each mode, if the names of the blocks pair them, as "up_1" and "down_1" do."""
        found = [_SPIN.search(name) for name, _ in self.modes]
        if not all(found):
            return None
        orbitals = [(_SPIN.sub("", name, 1), index) for name, index in self.modes]
        numbers = list(dict.fromkeys(orbitals))
        flavours = [Flavour("up" if x and x[1] else "dn", numbers.index(key)) for x, key in zip(found, orbitals)]
        return flavours if len(set(flavours)) == len(flavours) == 2 * len(numbers) else None

    def pairings(self) -> list[list[Flavour]]:
        """Ways to call the modes spin partners. Each is as right as the others, but only some show a symmetry."""
        if named := self.named_spins():
            return [named]
        pairs, is_odd = divmod(len(self.modes), 2)
        single = [Flavour("f", pairs)] * is_odd
        spin_first = [Flavour(spin, orbital) for spin in SPINS for orbital in range(pairs)]
        orbital_first = sorted(spin_first, key=Flavour.order)
        return [spin_first + single] + [orbital_first + single] * (pairs > 1)
