"""Refuse work that cannot fit in this machine's memory, before it is allocated."""

import os
from functools import cache
from math import inf, prod

from nrgkit.errors import InputError
from nrgkit.nrg.iteration import Problem
from nrgkit.parallel.control_groups import memory_limit
from nrgkit.symmetry.group import SU2, U1, Z2

GIB = 2**30
# Typical values for a few hundred kept states: how many equal blocks a factor is worth, and the states in a multiplet.
BLOCKS, MULTIPLET = {U1: 3.8, SU2: 2.4, Z2: 2.0}, {U1: 1.0, SU2: 2.3, Z2: 1.0}


@cache
def machine_memory() -> float:
    """Bytes of physical memory, or the limit of the batch job or container if that is lower."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else inf
    return min(physical, memory_limit())


def require_memory(needed: float, what: str, advice: str) -> None:
    if needed > machine_memory():
        raise InputError(
            f"{what} would need about {needed / GIB:.3g} GiB, "
            f"but this machine has {machine_memory() / GIB:.3g} GiB: {advice}"
        )


def typical_multiplet(problem: Problem) -> float:
    """About how many states a kept multiplet holds."""
    return prod(MULTIPLET[factor] for factor in problem.symmetry.group.factors)


def shell_bytes(problem: Problem) -> float:
    """About what the eigenvectors of one z-shift take."""
    settings, factors = problem.settings, problem.symmetry.group.factors
    blocks = max(2.0, prod(BLOCKS[factor] for factor in factors[1:]))
    multiplet = typical_multiplet(problem)
    limit = settings.keep * multiplet if settings.keep else settings.states
    states, total = float(problem.model.space.size), 0.0
    for link in problem.links(problem.chains(1.0)):
        states *= 2 ** len(link.hoppings)
        total += (states / multiplet) ** 2 / blocks
        states = min(states, limit) if link.truncate else states
    return total * problem.dtype.itemsize


def check_shells_fit(problem: Problem) -> None:
    needed = 1.5 * shell_bytes(problem) * problem.settings.nz
    require_memory(needed, "the NRG shells", "lower keep or nz, raise Lambda, or use fewer flavours")
