"""Refuse work that cannot fit in this machine's memory, before it is allocated."""

import os
from functools import cache
from pathlib import Path

from nrgkit.errors import InputError

GIB = 2**30
CONTROL_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def machine_memory() -> float:
    """Bytes of physical memory, or the limit of the batch job or container if that is lower."""
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in map(Path, CONTROL_GROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require_memory(needed: float, what: str, advice: str) -> None:
    if needed > machine_memory():
        raise InputError(
            f"{what} would need about {needed / GIB:.3g} GiB, but this machine has {machine_memory() / GIB:.3g} GiB: {advice}"
        )
