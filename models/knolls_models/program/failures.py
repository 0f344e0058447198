"""The folders of failed runs, kept where the user can find them."""

import os
import re
import shutil
import socket
import tempfile
import time
from contextlib import suppress
from pathlib import Path

PLACE_VARIABLE = "KNOLLS_FAILED_RUNS"
KEPT_RUNS = 100


def keep(run: Path, program: str) -> str:
    """Move a run's folder to safety, drop the program's oldest beyond KEPT_RUNS, and say where it is."""
    stem = re.sub(r"[^\w.]+", "_", program)[:40].strip("._") or "run"
    try:
        place = _place()
        kept = place / f"{stem}-{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{os.urandom(4).hex()}"
        os.utime(run)
        shutil.move(run, kept)
    except OSError as error:
        return f"{socket.gethostname()} could not keep its folder ({error}). Set {PLACE_VARIABLE} to another."
    # Other workers prune here too.
    with suppress(OSError):
        ours = re.compile(re.escape(stem) + r"-\d{8}-\d{6}-[0-9a-f]{8}")
        runs = [path for path in place.iterdir() if ours.fullmatch(path.name)]
        for path in sorted(runs, key=lambda path: path.stat().st_mtime_ns)[:-KEPT_RUNS]:
            shutil.rmtree(path, ignore_errors=True)
    return f"Its folder is kept on {socket.gethostname()} as {kept}"


def _place() -> Path:
    if chosen := os.environ.get(PLACE_VARIABLE):
        place = Path(chosen).expanduser().absolute()
        place.mkdir(parents=True, exist_ok=True)
        return place
    place = Path(tempfile.gettempdir(), f"knolls-failed-{os.getuid()}")
    place.mkdir(mode=0o700, exist_ok=True)
    if place.lstat().st_uid != os.getuid():
        raise PermissionError(f"{place} belongs to another user")
    return place
