"""The sites of the Wilson chains, and the order in which they are added.

A channel is the bath of one orbital's two spins, of one spinless flavour, or of all that the symmetry mixes. Channels
are interleaved, the one with the largest hopping first, because adding a site of each at once would make the blocks too
large.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from nrgkit.bath import Chain
from nrgkit.model.generators import Channel, Symmetry, channels_of
from nrgkit.model.operators import Flavour, c, c_dag, n
from nrgkit.model.space import FockSpace
from nrgkit.symmetry.blocks import BlockOperator
from nrgkit.symmetry.group import Irrep
from nrgkit.symmetry.multiplets import Multiplets
from nrgkit.symmetry.recoupling import SiteElement
from nrgkit.symmetry.tensors import TensorBasis


@dataclass(frozen=True, eq=False)
class Link:
    """One step of the iteration: a site of `channel`, with a hopping and a level for each of its flavours."""

    channel: Channel
    depth: int
    hoppings: dict[Flavour, float]
    levels: dict[Flavour, float]
    scale: float  # the largest hopping of this channel from here on
    truncate: bool = True


@dataclass(frozen=True, eq=False)
class Fermions:
    """The c and c_dag of a chain's end: `coefficients[k][creates, flavour]` is [member of operators[k], component]."""

    operators: dict[Irrep, BlockOperator]
    coefficients: dict[Irrep, dict[tuple[bool, Flavour], np.ndarray]]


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


def schedule(chains: dict[Flavour, Chain], symmetry: Symmetry, keep_channels_equal: bool) -> list[Link]:
    """With `keep_channels_equal`, nothing is discarded between sites that equal chains add at the same depth."""
    links = []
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


def fermions_of(multiplets: Multiplets, space: FockSpace, flavours: Channel) -> Fermions:
    basis = TensorBasis(multiplets, multiplets.dtype)
    expansions = {
        (creates, flavour): basis.expand(space.matrix(c_dag(flavour) if creates else c(flavour)))
        for creates in (False, True)
        for flavour in flavours
    }
    fermions = Fermions({}, {})
    for k in sorted({tensor.irrep for tensor in basis.tensors}):
        members = [index for index, tensor in enumerate(basis.tensors) if tensor.irrep == k]
        absent = np.zeros(basis.group.dim(k))
        fermions.operators[k] = basis.stack(members)
        fermions.coefficients[k] = {
            key: np.array([expansion.get(index, absent) for index in members]) for key, expansion in expansions.items()
        }
    return fermions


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
