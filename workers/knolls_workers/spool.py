"""A spool: the folder through which a master and its workers exchange files.

    spool.txt                     names the format
    recipes/NAME.knolls           a model with its files
    tasks/KEY.RUN.WORKER.knolls   a task, for that worker or for `any`
    claims/KEY.RUN.WORKER.knolls  the same file, renamed by the worker that runs it
    results/KEY.RUN.WORKER.knolls its result
    workers/WORKER.knolls         rewritten every second while the worker lives
    master.SIGNATURE.lock         likewise, for a master
    finished                      gets new content whenever a master finishes

Each `.knolls` file is one checksummed frame. Files of any other name are neither read nor removed.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_protocol.codec import ProtocolError, pack, unpack
from knolls_protocol.frames import frame, unframe
from knolls_protocol.messages import MAX_MESSAGE_BYTES, Assign, Hello, Load, Message, Result, decode, encode
from knolls_workers.atomic import replacing
from knolls_workers.liveness import SIGNATURE

VERSION = 1
ANYONE = "any"
TASKS, CLAIMS, RESULTS = "tasks", "claims", "results"

_TITLE = f"""knolls spool {VERSION}
The tasks of a fit. To run them: knolls worker files:THIS-FOLDER --drain
""".encode()
_ENTRY = re.compile(rf"([0-9a-f]{{32}})\.([\w-]+)\.({ANYONE}|{SIGNATURE})\.knolls")
_WORKER = re.compile(rf"({SIGNATURE})\.knolls")
_RECIPE = re.compile(r"([0-9a-f]{32})\.knolls")


class Entry(NamedTuple):
    """What the name of a task, a claim or a result says."""

    key: str
    run: str
    worker: str


class Spool:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self._title = self.folder / "spool.txt"

    def exists(self) -> bool:
        """Raises an InputError for a spool of another format."""
        try:
            with self._title.open("rb") as stream:
                line = stream.readline(64)
        except (FileNotFoundError, NotADirectoryError):
            return False
        if (found := re.fullmatch(rb"knolls spool (\d+)\r?\n", line)) and int(found[1]) != VERSION:
            raise InputError(f"{self.folder} has spool format {int(found[1])}, of a newer knolls. Upgrade.")
        if not found and not _TITLE.startswith(line):
            raise InputError(f"{self._title} is not a file of knolls. Give files: another folder.")
        return True

    def create(self) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file. Give files: a folder.")
        self.exists()
        _write(self._title, _TITLE)

    def entries(self, box: str) -> list[Entry]:
        entries = [Entry(*found.groups()) for found in self._names(box, _ENTRY)]
        return [entry for entry in entries if box == TASKS or entry.worker != ANYONE]

    def path(self, box: str, entry: Entry) -> Path:
        return self.folder / box / f"{'.'.join(entry)}.knolls"

    def remove(self, box: str, entry: Entry) -> None:
        self.path(box, entry).unlink(missing_ok=True)

    def move(self, box: str, entry: Entry, new_box: str, worker: str) -> Entry | None:
        """Rename a task or claim. Of those who try at once, one succeeds and the others get None."""
        moved = entry._replace(worker=worker)
        target = self.path(new_box, moved)
        target.parent.mkdir(exist_ok=True)
        # NFS may report failure for a rename that it has done, so the outcome is looked up.
        with suppress(FileNotFoundError):
            os.rename(self.path(box, entry), target)
        return moved if target.exists() else None

    def put_task(self, worker: str, recipe: str, task: Assign) -> None:
        _put(self.path(TASKS, Entry(task.key, task.run, worker)), recipe, task)

    def task(self, box: str, entry: Entry) -> tuple[str, Assign] | None:
        """The name of its recipe, and the task. Here and below, None stands for a missing or unsound file."""
        recipe, task = _get(self.path(box, entry))
        sound = isinstance(task, Assign) and (task.key, task.run) == entry[:2]
        return (recipe, task) if sound and isinstance(task, Assign) else None

    def put_result(self, worker: str, result: Result) -> None:
        _put(self.path(RESULTS, Entry(result.key, result.run, worker)), "", result)

    def result(self, entry: Entry) -> Result | None:
        _, result = _get(self.path(RESULTS, entry))
        return result if isinstance(result, Result) and (result.key, result.run) == entry[:2] else None

    def put_recipe(self, load: Load) -> None:
        if self.recipe(load.name) != load:
            _put(self.folder / "recipes" / f"{load.name}.knolls", "", load)

    def recipe(self, name: str) -> Load | None:
        if not _RECIPE.fullmatch(f"{name}.knolls"):
            return None
        _, load = _get(self.folder / "recipes" / f"{name}.knolls")
        return load if isinstance(load, Load) and load.name == name else None

    def remove_recipes(self, keep: str = "") -> None:
        for found in self._names("recipes", _RECIPE):
            if found[1] != keep:
                (self.folder / "recipes" / found[0]).unlink(missing_ok=True)

    def workers(self) -> list[str]:
        return [found[1] for found in self._names("workers", _WORKER)]

    def pulse_file(self, worker: str) -> Path:
        return self.folder / "workers" / f"{worker}.knolls"

    def beat(self, worker: str, hello: Hello) -> None:
        _put(self.pulse_file(worker), os.urandom(8).hex(), hello)

    def hello(self, worker: str) -> Hello | None:
        _, hello = _get(self.pulse_file(worker))
        return hello if isinstance(hello, Hello) else None

    def masters(self) -> dict[str, Path]:
        """The lock file of each master, by its signature."""
        locks = self._names("", re.compile(rf"master\.({SIGNATURE})\.lock"))
        return {found[1]: self.folder / found[0] for found in locks}

    def finish(self) -> None:
        """Clear away all but the results that nobody has collected, and send the workers home."""
        for box in (TASKS, CLAIMS):
            for entry in self.entries(box):
                self.remove(box, entry)
        self.remove_recipes()
        _write(self.folder / "finished", os.urandom(8).hex().encode())

    def _names(self, box: str, pattern: re.Pattern[str]) -> list[re.Match[str]]:
        try:
            with os.scandir(self.folder / box) as listing:
                names = sorted(file.name for file in listing if file.is_file(follow_symlinks=False))
        except FileNotFoundError:  # Many ways of copying leave out empty folders.
            return []
        return [found for name in names if (found := pattern.fullmatch(name))]


def _write(path: Path, data: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(data)


def _put(path: Path, note: str, message: Message) -> None:
    _write(path, frame(pack([VERSION, note, encode(message)])))


def _get(path: Path) -> tuple[str, Message | None]:
    with suppress(OSError, ProtocolError):
        if path.stat().st_size <= MAX_MESSAGE_BYTES + 4096 and (body := unframe(path.read_bytes())):
            match unpack(body):
                case [int(version), str(note), bytes(message)] if version == VERSION:
                    return note, decode(message)
    return "", None
