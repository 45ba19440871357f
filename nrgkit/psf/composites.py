"""The Q that enters a shell, with the bases of nodes on which it and the half products made from it are summed."""

from dataclasses import dataclass

from nrgkit.psf.compression import Gram, NodeBasis
from nrgkit.psf.grid import hull
from nrgkit.psf.outer_legs import OuterLegs
from nrgkit.psf.strip import Stacks
from nrgkit.psf.sweeps import Step
from nrgkit.symmetry.group import Irrep

SAMPLE = 4  # every so-manyth row of Q tells which of its nodes matter


def gram_of(step: Step, blocks: Stacks) -> Gram:
    """Of some blocks of the Q that leaves a shell."""
    stacks = ((step.plan.group.dim(key[0]), block[::SAMPLE]) for key, block in blocks.items())
    return Gram.of(hull(step.bands.earlier, step.bands.kept_slices), stacks)


@dataclass(frozen=True, eq=False)
class Bases:
    """Of one channel. They follow from the factors, so that they do not depend on who sums which blocks."""

    inner: NodeBasis  # of Q
    halves: dict[bool, tuple[NodeBasis, NodeBasis]]  # of L~ and of L, by whether the states 1 are kept

    @staticmethod
    def of(legs: OuterLegs, channel: Irrep, gram: Gram) -> "Bases":
        step, tolerance, halves = legs.step, legs.precision.tolerance, {}
        firsts = dict.fromkeys(a for a, _ in step.plan.pairs[channel])
        for are_kept in {states.are_kept for states in step.states}:
            # Between discarded states this channel holds a disconnected part, which a subtraction must cancel.
            is_exact = channel == step.plan.group.trivial and not are_kept
            grams = [gram, *(legs.plain(a).gram for a in firsts)]
            weighted = plain = NodeBasis.of(step.grid, grams, None if is_exact else tolerance)
            if are_kept:
                weighted = NodeBasis.of(step.grid, [gram, *(legs.weighted(a).gram for a in firsts)], tolerance)
            halves[are_kept] = weighted, plain
        return Bases(NodeBasis.of(step.grid, [gram], tolerance), halves)
