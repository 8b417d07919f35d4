"""What this process may use of the machine: its free memory and its cores."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil


def free_memory() -> int:
    """Return the bytes that are free, within the limit of a container or a batch job."""
    used = psutil.Process().memory_info().rss
    return max(0, min([psutil.virtual_memory().available, *(cap - used for cap in _caps())]))


def count_cores() -> int:
    """Return the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def describe_bytes(size: float) -> str:
    """Put a size in the unit that suits it."""
    return f"{size / 2**30:,.1f} GB" if size >= 2**30 else f"{size / 2**20:,.0f} MB"


def _caps() -> Iterator[int]:
    """Yield the memory limits of this process's control group and of those above it."""
    try:
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
    except OSError:
        return
    for level in (group, *group.parents):
        try:
            yield int((Path("/sys/fs/cgroup") / level / "memory.max").read_text())
        except (OSError, ValueError):
            continue
