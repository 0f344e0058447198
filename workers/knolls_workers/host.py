"""What this machine offers, and the environment that model processes get from it."""

import math
import os
import socket
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from knolls_models.errors import InputError

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# With these, a model that uses MPI itself would try to join the job as the rank that started it.
_RANK_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "HYDI_", "MPI_LOCAL")


def host_name() -> str:
    return socket.gethostname()


def split_address(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(address)
        if parts.hostname and parts.port and not parts.path:
            return parts.hostname, parts.port
    scheme = address.partition(":")[0]
    raise InputError(f'"{address}" is not an address. Write {scheme}://HOST:PORT, with a port up to 65535.')


def usable_cpus() -> int:
    """The CPUs that this process may use, by its affinity and its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(count, math.ceil(int(quota) / int(period))))
    except (OSError, ValueError):
        return count


def patience() -> float:
    """Seconds of silence after which a peer is taken for gone."""
    text = os.environ.get("KNOLLS_PATIENCE", "30")
    try:
        if 1 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f'KNOLLS_PATIENCE is "{text}". Set it to a number of seconds, at least 1.')


def model_environment(threads: int) -> dict[str, str]:
    """This process's environment, with thread pools capped at `threads` or the user's lower limit."""
    environment = {name: text for name, text in os.environ.items() if not name.startswith(_RANK_PREFIXES)}
    for name in _THREAD_LIMITS:
        given = environment.get(name) or os.environ.get("OMP_NUM_THREADS", "")
        environment[name] = str(min(threads, int(given)) if given.isdecimal() and int(given) else threads)
    return environment
