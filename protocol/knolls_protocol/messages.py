"""The messages between a master and a worker. On the wire each is `[version, name, fields...]`."""

import math
from typing import NamedTuple, get_args, get_type_hints

from knolls_protocol.codec import ProtocolError, pack, unpack

VERSION = 1
MAX_MESSAGE_BYTES = 2**30
MAX_SLOTS = 4096
BRIEF_SECONDS = 0.002
"""A task shorter than this would spend much of its slot's time on the network, unless it is sent ahead."""
MAX_DEPTH = 3
"""The most runs for each slot, after a brief one. Those that find no free slot wait their turn."""

DONE = "done"
FAILED = "failed"
"""The model raised, or passed its time-out."""
CRASHED = "crashed"
"""The model's process died."""
UNFIT = "unfit"
"""The model could not be loaded here, whatever the point."""
CANCELLED = "cancelled"


class VersionError(ProtocolError):
    """A message of another version. Its first element means the same in every version."""

    def __init__(self, version: int) -> None:
        super().__init__(f"protocol version {version}, where this knolls speaks {VERSION}")


class Hello(NamedTuple):
    """A worker offers itself, with the recipe that it holds and its runs in progress (run: task key)."""

    name: str
    host: str
    slots: int
    recipe: str
    running: dict[str, str]


class Result(NamedTuple):
    """How a run ended. It frees the run's slot."""

    run: str
    key: str
    status: str
    value: bytes = b""
    error: str = ""
    seconds: float = 0.0


class Pong(NamedTuple):
    """The worker's supervisor is alive."""


class Leave(NamedTuple):
    """The worker is gone. Unless it `died`, its tasks are not to blame."""

    died: bool = False


class Load(NamedTuple):
    """The recipe for all later assignments."""

    name: str
    recipe: bytes


class Assign(NamedTuple):
    """Start a run: one attempt at the task that `key` names."""

    run: str
    key: str
    task: bytes


class Cancel(NamedTuple):
    run: str


class Ping(NamedTuple):
    """Asks for a pong."""


class Who(NamedTuple):
    """The master does not know this worker, and asks for a hello."""


class Stop(NamedTuple):
    """The master has finished."""


Message = Hello | Result | Pong | Leave | Load | Assign | Cancel | Ping | Who | Stop

_KINDS = {
    kind.__name__: (kind, [getattr(hint, "__origin__", hint) for hint in get_type_hints(kind).values()])
    for kind in get_args(Message)
}


def encode(message: Message) -> bytes:
    return pack([VERSION, type(message).__name__, *message])


def decode(data: bytes) -> Message:
    if len(data) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"a message of more than {MAX_MESSAGE_BYTES} bytes")
    parts = unpack(data)
    if type(parts) is not list or len(parts) < 2 or type(parts[0]) is not int or type(parts[1]) is not str:
        raise ProtocolError("not a message")
    version, name, *fields = parts
    if version != VERSION:
        raise VersionError(version)
    kind, types = _KINDS.get(name, (None, None))
    if kind is None or list(map(type, fields)) != types:
        raise ProtocolError(f"not a well-formed message ({name[:40]!r})")
    message: Message = kind(*fields)
    if not _makes_sense(message):
        raise ProtocolError(f"a {name} with impossible values")
    return message


def _makes_sense(message: Message) -> bool:
    if isinstance(message, Result):
        return message.status in (DONE, FAILED, CRASHED, UNFIT, CANCELLED) and 0 <= message.seconds < math.inf
    if isinstance(message, Hello):
        texts = [message.name, message.host, *message.running, *message.running.values()]
        return 0 < message.slots <= MAX_SLOTS and all(type(t) is str and len(t) <= 300 for t in texts)
    return True
