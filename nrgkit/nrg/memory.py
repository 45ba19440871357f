"""Refuse work that cannot fit in this machine's memory, before it is allocated."""

import os
import sys
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cache
from math import inf, log, prod
from pathlib import Path

from nrgkit.errors import InputError
from nrgkit.model.symmetries import detect
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.settings import PRESETS, Settings
from nrgkit.parallel.control_groups import memory_limit

GIB = 2**30
TYPICAL_SHELL = 2000  # states, for which a factor's typical numbers hold
FLAT = 1.5  # a shell uses its headroom until the hoppings have fallen by sqrt(Lambda) over this
KEEPS = [digit * 10**power for power in range(5, 0, -1) for digit in (7, 5, 3, 2, 1)]  # that are offered as a remedy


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
    """About what the eigenvectors of one z-shift take, in the mean over two of them."""
    settings, shifts = problem.settings, problem.settings.shifts
    shifts = shifts[len(shifts) // 4 :: (len(shifts) + 1) // 2] if settings.headroom else [1.0]
    elements = sum(_elements(problem, states) for z in shifts for states in _shell_sizes(problem, z)) / len(shifts)
    return elements * problem.dtype.itemsize / (2 if settings.single_precision else 1)


def _shell_sizes(problem: Problem, z: float) -> Iterator[float]:
    settings, links, states = problem.settings, problem.links(z), float(problem.model.space.size)
    for link, following in zip(links, links[1:] + links[-1:]):
        states *= 2 ** len(link.hoppings)
        yield states
        if link.truncate and settings.keep:
            states = min(states, settings.keep * typical_multiplet(problem))
        elif link.truncate:
            is_flat = following.scale > FLAT * links[0].scale / settings.Lambda**0.5
            states = min(states, settings.states * ((settings.headroom or 1) if is_flat else 1))


def _elements(problem: Problem, states: float) -> float:
    """Of the blocks of a shell. In a larger one the quantum numbers spread further, as in a longer random walk."""
    factors = problem.symmetry.group.factors
    blocks = max(2.0, prod(factor.typical_blocks for factor in factors[1:]))
    spread = max(1.0, log(states, TYPICAL_SHELL)) ** (sum(factor.parameters for factor in factors) / 2)
    return (states / typical_multiplet(problem)) ** 2 / (blocks * spread)


def _needed(problem: Problem) -> float:
    return 1.5 * shell_bytes(problem) * problem.settings.nz


def shells_fit(problem: Problem) -> bool:
    return _needed(problem) <= min(machine_memory(), process_memory())


def check_shells_fit(problem: Problem) -> None:
    if not shells_fit(problem):
        remedies = list(_remedies(problem))
        advice = "lower keep or use fewer flavours" + f"; what would fit is {', or '.join(remedies)}" * bool(remedies)
        require_memory(_needed(problem), "the NRG shells", advice)


def _remedies(problem: Problem) -> Iterator[str]:
    """Changes of the settings, each of which is enough."""
    model, settings = problem.model, problem.settings

    def fits(other: Settings) -> bool:
        changed = copy(problem)  # with its aligned model, which takes long to find for many orbitals
        changed.settings = other
        return shells_fit(changed)

    for accuracy in reversed(list(PRESETS)[: list(PRESETS).index(settings.accuracy) + 1]):
        if fits(Settings.choose(model, problem.T, accuracy=accuracy, symmetry=settings.symmetry)):
            yield f'accuracy = "{accuracy}" with its own Lambda, nz and keep'
            break
    if nz := next((nz for nz in range(min(settings.nz - 1, 4), 0, -1) if fits(replace(settings, nz=nz))), None):
        yield f"nz = {nz}"
    if keep := next((keep for keep in KEEPS if fits(replace(settings, keep=keep))), None):
        yield f"keep = {keep}"
    has_large_sites = any(len(link.hoppings) > 2 for link in problem.links(1.0))
    if has_large_sites and shells_fit(Problem(model, problem.T, settings, detect(model, "abelian"))):
        yield 'symmetry = "abelian", which adds one orbital at a time'
