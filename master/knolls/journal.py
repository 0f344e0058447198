"""The journal: an append-only file of results and decisions, from which a run resumes.

After the line `knolls journal 1` come checksummed frames. Nothing is ever rewritten or truncated: a reader
steps over a torn or damaged frame to the next whole one. The body of a frame is one of

    ["result", key, flawed, value]     the latest for a key counts
    ["retry"]                          the flawed results so far no longer count
    ["decision", kind, record]
"""

import errno
import io
import os
import re
import threading
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Self

from knolls.lock import Lock
from knolls_models.errors import InputError
from knolls_protocol.codec import ProtocolError, pack, unpack
from knolls_protocol.frames import HEADER, MARK, frame, unframe

VERSION = 1
FILE_NAME = "journal.knolls"

_TITLE = b"knolls journal %d\n" % VERSION
_SYNC_SECONDS = 1.0


class Journal:
    """`path` is the file, or a folder for it. Without a path the journal lives in memory."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path).absolute()
        self._results: dict[str, int] = {}
        self._flawed: set[str] = set()
        self._decisions: defaultdict[str, list[bytes]] = defaultdict(list)
        self._syncing: threading.Timer | None = None
        self._sync_error: OSError | None = None
        self._lock: Lock | None = None
        self._file: BinaryIO
        if self.path is None:
            self._file = io.BytesIO()
            return
        if self.path.is_dir():
            self.path /= FILE_NAME
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = Lock(self.path)
        try:
            self._open(self.path)
        except BaseException:
            self._lock.release()
            raise

    def __len__(self) -> int:
        return len(self._results)

    def store(self, key: str, value: bytes, *, flawed: bool = False) -> None:
        """Keep a result. A flawed one, such as a failure, counts only until `retry`."""
        self._index(key, flawed, self._write(["result", key, flawed, value]))

    def recall(self, key: str) -> bytes | None:
        if (offset := self._results.get(key)) is None:
            return None
        body = _read_frame(self._file, offset)
        value: bytes | None = unpack(body)[3] if body else None
        return value

    def retry(self) -> None:
        """Forget the flawed results, so that they are tried again: their cause may have been mended."""
        if self._flawed:
            self._write(["retry"])
            self._forget_flawed()

    def append(self, kind: str, record: object) -> None:
        self._write(["decision", kind, record])
        self._decisions[kind].append(pack(record))

    def records(self, kind: str) -> list[Any]:
        return [unpack(record) for record in self._decisions[kind]]

    def close(self) -> None:
        try:
            if self._lock and not self._file.closed:
                with self._file:
                    if timer := self._syncing:
                        timer.cancel()
                    _sync(self._file)
        finally:
            if self._lock:
                self._lock.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def _open(self, path: Path) -> None:
        path.touch()
        with path.open("rb") as stream:
            title = stream.readline(64)
            if title == _TITLE:
                for offset, body in _frames(stream):
                    self._replay(offset, body)
            elif not _TITLE.startswith(title):
                newer = re.fullmatch(rb"knolls journal (\d+)\n", title)
                cause = f"has format {int(newer[1])}, of a newer knolls" if newer else "is not a journal"
                remedy = "Upgrade knolls" if newer else "Move it away"
                raise InputError.at(path, None, f"this file {cause}. {remedy}, or choose another place.")
        self._file = path.open("a+b", buffering=0)
        try:
            self._put(_TITLE[len(title) :])
        except BaseException:
            self._file.close()
            raise

    def _replay(self, offset: int, body: bytes) -> None:
        try:
            record = unpack(body)
        except ProtocolError:
            return
        match record:
            case ["result", str(key), bool(flawed), bytes()]:
                self._index(key, flawed, offset)
            case ["retry"]:
                self._forget_flawed()
            case ["decision", str(kind), decision]:
                self._decisions[kind].append(pack(decision))

    def _index(self, key: str, flawed: bool, offset: int) -> None:
        self._results[key] = offset
        (self._flawed.add if flawed else self._flawed.discard)(key)

    def _forget_flawed(self) -> None:
        while self._flawed:
            del self._results[self._flawed.pop()]

    def _write(self, record: list[Any]) -> int:
        if self._lock:
            self._lock.check()
        offset = self._file.seek(0, os.SEEK_END)
        self._put(frame(pack(record)))
        return offset

    def _put(self, data: bytes) -> None:
        """Each write reaches the kernel at once, which outlives kill -9, and the disk a second later."""
        try:
            if self._sync_error:
                raise self._sync_error
            while data:
                data = data[self._file.write(data) :]
            if self._lock and not self._syncing:
                self._syncing = threading.Timer(_SYNC_SECONDS, self._sync_later)
                self._syncing.daemon = True
                self._syncing.start()
        except OSError as error:
            raise InputError.at(
                self.path or "journal",
                None,
                f"cannot store a result: {error.strerror}. All that was stored before is safe. "
                "Free some space, and run the same command again.",
            ) from None

    def _sync_later(self) -> None:
        self._syncing = None
        try:
            _sync(self._file)
        except OSError as error:
            self._sync_error = error
        except ValueError:
            pass  # The journal was closed meanwhile, and that synced it.


def _sync(file: BinaryIO) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def _read_frame(stream: BinaryIO, offset: int, size: int | None = None) -> bytes | None:
    stream.seek(offset)
    header = stream.read(HEADER.size)
    if len(header) < HEADER.size or not header.startswith(MARK):
        return None
    length = HEADER.unpack(header)[1]
    return None if size is not None and offset + length > size else unframe(header + stream.read(length))


def _frames(stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
    offset, size = stream.tell(), os.fstat(stream.fileno()).st_size
    while offset < size:
        if body := _read_frame(stream, offset, size):
            yield offset, body
            offset += HEADER.size + len(body)
        else:
            stream.seek(offset + 1)
            block = stream.read(2**16)
            found = block.find(MARK)
            offset += 1 + (found if found >= 0 else max(0, len(block) - len(MARK)))
