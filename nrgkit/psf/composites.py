"""The Q that enters a shell, with the bases of nodes on which it and the half products made from it are summed."""

from dataclasses import dataclass
from functools import cached_property

from nrgkit.psf.compression import Gram, NodeBasis
from nrgkit.psf.outer_legs import OuterLegs
from nrgkit.psf.strip import Stacks
from nrgkit.symmetry.group import Irrep

SAMPLE = 4  # every so-manyth row of Q tells which of its nodes matter


@dataclass(frozen=True, eq=False)
class Composite:
    legs: OuterLegs
    channel: Irrep
    blocks: Stacks

    @cached_property
    def basis(self) -> NodeBasis:
        return NodeBasis.of(self.legs.step.grid, [self._gram], self.legs.precision.tolerance)

    def half_bases(self, rows_are_kept: bool) -> tuple[NodeBasis, NodeBasis]:
        """Of L~ and of L. They follow from the factors, so that they do not depend on who sums which blocks."""
        legs, channel = self.legs, self.channel
        # Between discarded states this channel holds a disconnected part, which a subtraction must cancel.
        is_exact = channel == legs.step.plan.group.trivial and not rows_are_kept
        tolerance = None if is_exact else legs.precision.tolerance
        firsts = dict.fromkeys(a for a, _ in legs.step.plan.pairs[channel])
        plain = NodeBasis.of(legs.step.grid, [self._gram, *(legs.plain(a).gram for a in firsts)], tolerance)
        if not rows_are_kept:
            return plain, plain
        return NodeBasis.of(legs.step.grid, [self._gram, *(legs.weighted(a).gram for a in firsts)], tolerance), plain

    @cached_property
    def _gram(self) -> Gram:
        step = self.legs.step
        stacks = ((step.plan.group.dim(key[0]), block[::SAMPLE]) for key, block in self.blocks.items())
        return Gram.of(step.bands.earlier, stacks)
