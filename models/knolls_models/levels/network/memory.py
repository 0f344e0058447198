"""Refusing a network that this machine cannot hold, before the work starts."""

import math
import sys
from pathlib import Path

from knolls_models.errors import InputError

# Below this, asking the system would take longer than the job.
_SURELY_FITS = 200e6


class TooLarge(InputError):
    """The message lacks the name of the file."""


def fits(needed: float) -> bool:
    return needed < _SURELY_FITS or needed < available()


def require(needed: float, count: int) -> None:
    if not fits(needed):
        raise TooLarge(
            f"the network of {count:,} levels needs {needed / 1e9:.1f} GB of memory or more, and "
            f"{available() / 1e9:.1f} GB is free. Use a larger machine, split the list, or remove the "
            "predicted lines between distant levels."
        )


def available() -> float:
    """Bytes that this process may still take, by the machine, its control group and its own limits."""
    import psutil

    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, _control_group_limit() - used.rss]
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - used.vms)
    return max(min(room), 0)


def _control_group_limit() -> float:
    """The limit that a container or a queue's job sets, with either version of Linux's control groups."""
    try:
        entries = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return math.inf
    limits = [math.inf]
    for _, controller, group in entries:
        name = "memory.limit_in_bytes" if controller else "memory.max"
        for folder in [Path(group), *Path(group).parents]:
            try:
                limits.append(float(Path(f"/sys/fs/cgroup/{controller}{folder}/{name}").read_text()))
            except (OSError, ValueError):
                continue
    return min(limits)
