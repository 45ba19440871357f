"""The sites of the Wilson chains, and the order in which they are added.

A channel is the bath of one orbital's two spins, of one spinless flavour, or of all that the symmetry or a matrix
mixes. Channels are interleaved, the one with the largest hopping first, because adding a site of each at once would
make the blocks too large.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from nrgkit.bath import Chain
from nrgkit.bath.block_chain import BlockChain
from nrgkit.model.bath_blocks import BathBlock
from nrgkit.model.generators import Channel, Symmetry, channels_of
from nrgkit.model.operators import Fermion, Flavour, n
from nrgkit.model.space import FockSpace
from nrgkit.nrg.ends import Fermions, Mixing, fermions_of
from nrgkit.symmetry.blocks import BlockOperator
from nrgkit.symmetry.group import Irrep, is_fermionic
from nrgkit.symmetry.multiplets import Multiplets
from nrgkit.symmetry.recoupling import SiteElement


@dataclass(frozen=True, eq=False)
class Link:
    """One step of the iteration: a site of `channel`, with a hopping and a level for each of its flavours."""

    channel: Channel
    depth: int
    hoppings: dict[Flavour, float]
    levels: dict[Flavour, float]
    scale: float  # the largest hopping of this channel from here on
    truncate: bool = True
    mixing: Mixing = field(default_factory=dict)  # of the ends of a block chain, before this site couples to the first
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class Site:
    multiplets: Multiplets
    irreps: tuple[Irrep, ...]  # one entry per multiplet
    fermions: Fermions
    numbers: dict[Flavour, np.ndarray]  # [multiplet, multiplet]

    def elements(self, operator: BlockOperator) -> list[tuple[SiteElement, np.ndarray]]:
        """Those that do not vanish, each with its reduced values for the stack."""
        return [
            ((self.irreps.index(s) + int(i), self.irreps.index(t) + int(j), copy), block[i, :, j])
            for (s, t, copy), block in operator.blocks.items()
            for i, j in zip(*np.nonzero(np.abs(block).max(1) > 1e-14))
        ]

    def signed(self, multiplets: list[int], values: Sequence[np.ndarray]) -> np.ndarray:
        """A fermion of the site passes the old chain. These are its signs in an even block, beside these multiplets."""
        return np.array([-x if is_fermionic(self.irreps[i]) else x for i, x in zip(multiplets, values)])


def schedule(
    chains: dict[Flavour, Chain], blocks: dict[BathBlock, BlockChain], symmetry: Symmetry, keep_channels_equal: bool
) -> list[Link]:
    """With `keep_channels_equal`, nothing is discarded between sites that equal chains add at the same depth."""
    links = [link for block, chain in blocks.items() for link in _block_links(block, chain)]
    for channel in channels_of(chains, symmetry.generators):
        for depth in range(max(len(chains[f].hoppings) for f in channel)):
            alive = {f: chains[f] for f in channel if depth < len(chains[f].hoppings)}
            hoppings = {f: float(chain.hoppings[depth]) for f, chain in alive.items()}
            levels = {f: float(chain.energies[depth]) for f, chain in alive.items()}
            scale = max(float(chain.hoppings[depth:].max()) for chain in alive.values())
            links.append(Link(channel, depth + 1, hoppings, levels, scale))
    links.sort(key=lambda link: (-link.scale, link.depth))
    for i, (link, following) in enumerate(pairwise(links)):
        if keep_channels_equal and (link.depth, link.scale) == (following.depth, following.scale):
            links[i] = replace(link, truncate=False)
    return links


def _block_links(block: BathBlock, chain: BlockChain) -> Iterator[Link]:
    """The ends take the names of the block's rows, and further ones if those run out. A site has that of the first."""
    flavours = [row.flavour for rows in block.copies for row in rows[: chain.width]]
    names = [
        (*rows, *(Fermion(x.creates, Flavour(f"further {x.flavour.name}")) for x in rows[: chain.width]))
        for rows in block.copies
    ]
    for depth, (hopping, level, matrix) in enumerate(zip(chain.hoppings, chain.energies, chain.mixings)):
        mixing: Mixing = {}
        for rows in names:
            for i, (new, coefficients) in enumerate(zip(rows, matrix)):
                sign = -1 if new.creates and i < chain.width else 1  # holes hop with the opposite sign
                mixing[new] = dict(zip(rows, sign * coefficients))
                mixing[new.dag()] = {old.dag(): np.conj(x) for old, x in mixing[new].items()}
        hoppings, levels = dict.fromkeys(flavours, float(hopping)), dict.fromkeys(flavours, float(level))
        # The density matrix gives the sites that are still to come no energy. That must be their mean, or in a gapped
        # bath the states that are discarded early would outweigh the ground state.
        constant = -sum(levels.values()) / 2
        yield Link(
            block.flavours, depth + 1, hoppings, levels, float(chain.hoppings[depth:].max()), True, mixing, constant
        )


@lru_cache(maxsize=64)
def site_of(symmetry: Symmetry, flavours: Channel, odd_depth: bool) -> Site:
    space = FockSpace(flavours)
    multiplets = symmetry.site(space, odd_depth)
    irreps = tuple(q for q, size in multiplets.sizes.items() for _ in range(size))
    # Averaged over each multiplet, which is exact for the symmetric sum of levels that the Hamiltonian holds.
    numbers = {flavour: np.zeros((len(irreps),) * 2, multiplets.dtype) for flavour in flavours}
    for flavour, matrix in numbers.items():
        for (q, _, _), block in multiplets.reduce(space.matrix(n(flavour)))[symmetry.group.trivial].blocks.items():
            span = slice(irreps.index(q), irreps.index(q) + len(block))
            matrix[span, span] = block[:, 0]
    return Site(multiplets, irreps, fermions_of(multiplets, space, flavours), numbers)
