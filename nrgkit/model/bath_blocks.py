"""From leads to the baths of the flavours: a scalar bath where Delta is diagonal, and else a block of the matrix."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise, product

import numpy as np

from nrgkit.bath import Bath, Chain
from nrgkit.bath.block_chain import BlockChain, block_chain
from nrgkit.bath.matrix_bath import EQUAL, UNCOUPLED, MatrixBath, Part
from nrgkit.bath.sums import as_matrix, as_scalar
from nrgkit.errors import InputError
from nrgkit.model.leads import AnyLead
from nrgkit.model.matrix_lead import Piece
from nrgkit.model.operators import Fermion, Flavour, Operator, spinor, total
from nrgkit.symmetry.connected import connected_sets

Rows = tuple[Fermion, ...]


@dataclass(frozen=True, eq=False)
class BathBlock:
    """A matrix that does not fall apart. Each of `copies` lists its rows; a spin-independent one has two.

    `leads` are those of the whole model.
    """

    matrix: MatrixBath
    copies: tuple[Rows, ...]
    leads: tuple[AnyLead, ...] = ()
    _chains: dict[tuple[float, ...], BlockChain] = field(default_factory=dict)

    @property
    def flavours(self) -> tuple[Flavour, ...]:
        return tuple(row.flavour for rows in self.copies for row in rows)

    @property
    def rows(self) -> dict[Flavour, Bath]:
        return {
            row.flavour: Row(self, i - i % 2 if self.has_partners else i)
            for rows in self.copies
            for i, row in enumerate(rows)
        }

    @property
    def is_paired(self) -> bool:
        """Then its rows are (c_up, c+_dn) of each orbital."""
        return any(row.creates for row in self.copies[0])

    @cached_property
    def has_partners(self) -> bool:
        """Whether it is paired and conserves the total spin, which gives each level a partner of opposite energy."""
        if not self.is_paired:
            return False
        spin_flip = np.kron(np.eye(self.matrix.size // 2), [[0, -1], [1, 0]])
        return self.matrix.resembles(self.matrix.of_holes().transformed(spin_flip))

    @property
    def terms(self) -> list[Operator]:
        """One-body operators with the symmetries of its chain: what commutes with them all leaves that as it is."""
        copies = self.copies
        if self.has_partners:
            flavours = self.flavours
            copies = spinor(flavours[::2]), spinor(flavours[1::2])
        pairs = [(i, i) for i in range(len(copies[0]))] + list(pairwise(range(len(copies[0]))))
        terms = [total(rows[i].operator.dag() * rows[j].operator for rows in copies) for i, j in pairs]
        if self.has_partners:
            terms.append(self.copies[0][0].operator.dag() * self.copies[0][1].operator)
        return [term + term.dag() for term in terms]

    def chain(self, Lambda: float, z: float, lowest: float) -> BlockChain:
        if (key := (Lambda, z, lowest)) not in self._chains:
            self._chains[key] = block_chain(self.matrix, self.has_partners, *key)
        return self._chains[key]


@dataclass(frozen=True, eq=False, repr=False)
class Row(Bath):
    """The diagonal element of a block for one flavour, which shares it with its spin partner if that is equivalent."""

    block: BathBlock
    index: int
    kind = "row"

    def __repr__(self) -> str:
        return f"Row({self.index} of the matrix for {', '.join(f'({x})' for x in self.block.flavours)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Row) and self._place == other._place and self.block.leads == other.block.leads

    def __hash__(self) -> int:
        return hash(self._place)

    @property
    def _place(self) -> Fermion:
        return self.block.copies[0][self.index]

    @property
    def bandwidth(self) -> float:
        return self.block.matrix.bandwidth

    @property
    def is_discrete(self) -> bool:
        return self.block.matrix.is_discrete

    @property
    def is_fitted(self) -> bool:
        return any(part.source.bath.is_fitted for part in self.block.matrix.parts)

    def retarded(self, z: np.ndarray) -> np.ndarray:
        matrix = self.block.matrix.of_holes() if self._place.creates else self.block.matrix
        return matrix.hybridization(z)[:, self.index, self.index]

    def wilson_chain(self, Lambda: float, z: float, lowest: float) -> Chain:
        raise InputError(
            f"the flavour ({self._place.flavour}) shares its bath with others, so it has no chain of its own"
        )


def blocks_in(baths: dict[Flavour, Bath]) -> tuple[BathBlock, ...]:
    """Those to which the rows belong. Rows serve only together, and in their own places."""
    blocks = tuple(dict.fromkeys(bath.block for bath in baths.values() if isinstance(bath, Row)))
    if _rows_of(blocks) != {flavour: bath for flavour, bath in baths.items() if isinstance(bath, Row)}:
        raise InputError("these baths are rows of another model's hybridization matrix: pass all its `leads` instead")
    return blocks


def _rows_of(blocks: Iterable[BathBlock]) -> dict[Flavour, Bath]:
    return {flavour: row for block in blocks for flavour, row in block.rows.items()}


def baths_of(pieces: Sequence[Piece], leads: tuple[AnyLead, ...] = ()) -> dict[Flavour, Bath]:
    """Add the pieces up, and split their sum as far as it falls apart."""
    flavours = sorted({row.flavour for _, rows in pieces for row in rows}, key=Flavour.order)
    if not flavours:
        return {}
    paired = {row.flavour.orbital for matrix, rows in pieces for row in _coupled(matrix, rows) if row.creates}
    rows = spinor(flavours, nambu=bool(paired))
    whole = _sum_over(pieces, rows)
    baths: dict[Flavour, Bath] = {}
    blocks: list[BathBlock] = []
    for members in _components(whole, rows, paired):
        matrix, own = whole.transformed(np.eye(len(rows))[:, members]), tuple(rows[i] for i in members)
        if all(row.creates for row in own):
            matrix, own = matrix.of_holes(), tuple(row.dag() for row in own)
        if len(own) == 1:
            # Equal baths must be equal to the last bit, or the solver misses their symmetry.
            equal = (bath for bath in baths.values() if matrix.resembles(as_matrix(bath)))
            baths[own[0].flavour] = next(equal, None) or as_scalar(matrix)
        elif twins := [x for x in blocks if _spin_down(x.copies[0]) == own and matrix.resembles(x.matrix)]:
            blocks[blocks.index(twins[0])] = BathBlock(twins[0].matrix, (*twins[0].copies, own), leads)
        elif any(row.creates for row in own) and own != _paired_rows(own):
            raise InputError("beside a superconductor, a hybridization matrix must couple to both spins of an orbital")
        else:
            blocks.append(BathBlock(matrix, (own,), leads))
    return baths | _rows_of(blocks)


def _sum_over(pieces: Iterable[Piece], rows: Rows) -> MatrixBath:
    """Each of the rows may be the adjoint of a piece's own."""
    parts: list[Part] = []
    for matrix, own in pieces:
        is_direct = np.array([row in rows for row in own])
        if np.abs(matrix.samples[:, is_direct][:, :, ~is_direct]).max(initial=0) > EQUAL:
            raise InputError("beside a superconductor, a hybridization matrix must not mix spin down with other spins")
        for side, fermions in ((matrix, own), (matrix.of_holes(), [row.dag() for row in own])):
            parts += side.transformed(np.array([[a == b for b in rows] for a in fermions], float)).parts
    return MatrixBath(tuple(parts), len(rows))


def hybridization_among(baths: dict[Flavour, Bath], rows: Rows, z: np.ndarray, resolved: bool) -> np.ndarray:
    """Delta[..., a, b] for any annihilators and creators."""

    @cache
    def values(bath: Bath | MatrixBath, adjoint: bool) -> np.ndarray:
        points = -z.conj() if adjoint else z
        if isinstance(bath, MatrixBath):
            delta = bath.hybridization(points, resolved)
        else:
            delta = (bath.resolved_hybridization if resolved else bath.hybridization)(points)[..., None, None]
        return -delta.conj() if adjoint else delta

    pieces: list[tuple[Bath | MatrixBath, Rows]]
    pieces = [(bath, spinor([flavour])) for flavour, bath in baths.items() if not isinstance(bath, Row)]
    pieces += [(block.matrix, own) for block in blocks_in(baths) for own in block.copies]
    delta = np.zeros((*z.shape, len(rows), len(rows)), complex)
    for (bath, own), adjoint in product(pieces, (False, True)):
        fermions = [row.dag() if adjoint else row for row in own]
        if pairs := [(i, rows.index(row)) for i, row in enumerate(fermions) if row in rows]:
            source, target = np.array(pairs).T
            delta[..., target[:, None], target] = values(bath, adjoint)[..., source[:, None], source]
    return delta


def _coupled(matrix: MatrixBath, rows: Rows) -> list[Fermion]:
    sizes = np.abs(np.einsum("zaa->za", matrix.samples)).max(0)
    return [row for row, size in zip(rows, sizes) if size > UNCOUPLED]


def _components(matrix: MatrixBath, rows: Rows, paired: set[int]) -> list[np.ndarray]:
    """The sets of rows that the matrix connects. The two spins of a `paired` orbital stay together."""
    coupled = set(_coupled(matrix, rows))
    is_coupled, sizes = np.array([row in coupled for row in rows]), np.abs(np.einsum("zaa->za", matrix.samples)) ** 0.5
    joined = (np.abs(matrix.samples) > EQUAL * sizes[:, :, None] * sizes[:, None]).any(0) & is_coupled
    joined &= is_coupled[:, None]
    for i, row in enumerate(rows):
        joined[i, i - 1] |= row.creates and row.flavour.orbital in paired and is_coupled[i - 1 : i + 1].any()
    return [members for members in connected_sets(joined) if is_coupled[members].any()]


def _spin_down(rows: Rows) -> Rows | None:
    is_up = all(row.flavour.name == "up" for row in rows)
    return spinor(Flavour("dn", row.flavour.orbital) for row in rows) if is_up else None


def _paired_rows(rows: Rows) -> Rows:
    orbitals = sorted({row.flavour.orbital for row in rows})
    return spinor((Flavour(name, orbital) for orbital in orbitals for name in ("up", "dn")), nambu=True)
