"""What the control groups of this process grant it, as set by containers and batch systems."""

import math
from contextlib import suppress
from pathlib import Path

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cpu_quota(root: Path = ROOT, membership: Path = MEMBERSHIP) -> float:
    """In cores' worth of time."""
    quota = math.inf
    for group in _enclosing_groups(membership):
        version_1 = [root / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in ([root / group / "cpu.max"], version_1):
            with suppress(OSError, ValueError):
                granted, period = (int(word) for file in files for word in file.read_text().split())
                quota = min(quota, granted / period) if granted > 0 else quota
    return quota


def memory_limit(root: Path = ROOT, membership: Path = MEMBERSHIP) -> float:
    """In bytes."""
    limit = math.inf
    for group in _enclosing_groups(membership):
        for file in (root / group / "memory.max", root / "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limit = min(limit, int(file.read_text()))
    return limit


def _enclosing_groups(membership: Path) -> set[Path]:
    groups = {Path()}
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {group, *group.parents}
    return groups
