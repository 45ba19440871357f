"""Refuse work that cannot fit in this machine's memory, before it is allocated."""

import os
import sys
from functools import cache
from math import inf, prod
from pathlib import Path

from nrgkit.errors import InputError
from nrgkit.nrg.iteration import Problem
from nrgkit.parallel.control_groups import memory_limit

GIB = 2**30


@cache
def machine_memory() -> float:
    """Bytes of physical memory, or the limit of the batch job or container if that is lower."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else inf
    return min(physical, memory_limit())


def process_memory() -> float:
    """What `ulimit -v` and `ulimit -d` leave to this process, beyond what it has taken."""
    if sys.platform == "win32":
        return inf
    import resource

    left, status = inf, Path("/proc/self/status")
    for kind, name in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            taken = 1024 * int(status.read_text().partition(name)[2].split()[0]) if status.exists() else 0
            left = min(left, max(limit - taken, 0))
    return left


def require_memory(needed: float, what: str, advice: str, processes: int = 1) -> None:
    """`needed` is for each of so many `processes` on this machine."""
    if processes * needed > machine_memory():
        needed, limit = processes * needed, f"this machine has {machine_memory() / GIB:.3g} GiB"
    elif needed > (left := process_memory()):
        limit = f"the limit of this process (ulimit -v or -d) leaves {left / GIB:.3g} GiB"
    else:
        return
    raise InputError(f"{what} would need about {needed / GIB:.3g} GiB, but {limit}: {advice}")


def typical_multiplet(problem: Problem) -> float:
    """About how many states a kept multiplet holds."""
    return prod(factor.typical_dim for factor in problem.symmetry.group.factors)


def shell_bytes(problem: Problem) -> float:
    """About what the eigenvectors of one z-shift take."""
    settings, factors = problem.settings, problem.symmetry.group.factors
    blocks = max(2.0, prod(factor.typical_blocks for factor in factors[1:]))
    multiplet = typical_multiplet(problem)
    limit = settings.keep * multiplet if settings.keep else settings.states
    states, total = float(problem.model.space.size), 0.0
    for link in problem.links(1.0):
        states *= 2 ** len(link.hoppings)
        total += (states / multiplet) ** 2 / blocks
        states = min(states, limit) if link.truncate else states
    return total * problem.dtype.itemsize


def check_shells_fit(problem: Problem) -> None:
    needed = 1.5 * shell_bytes(problem) * problem.settings.nz
    require_memory(needed, "the NRG shells", "lower keep or nz, raise Lambda, or use fewer flavours")
