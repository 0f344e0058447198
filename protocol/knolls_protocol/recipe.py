"""A recipe: all that a worker needs to build a model, sent once and named by its content."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from knolls_protocol.codec import ProtocolError, digest, pack, unpack


class ShippedFile(NamedTuple):
    content: bytes
    executable: bool = False


@dataclass(frozen=True, eq=False)
class Recipe:
    """A worker writes `files` to a folder of its own, then calls `factory(config, folder)`."""

    factory: str
    """`module:function`."""
    config: Mapping[str, Any]
    files: Mapping[str, ShippedFile] = field(default_factory=dict)
    timeout: float | None = None
    """Seconds for one task."""
    identity: str | None = None
    """Names the content in place of its hash, where its bytes differ from run to run."""

    def __post_init__(self) -> None:
        for name in self.files:
            if not is_inside(name):
                raise ProtocolError(f"the file name {name!r} leaves the model's folder")

    @cached_property
    def packed(self) -> bytes:
        return pack([self.factory, self.config, self.files, self.timeout])

    @cached_property
    def name(self) -> str:
        return self.identity or digest(self.packed)

    @cached_property
    def edition(self) -> str:
        """The name under which workers keep it loaded. An identity alone may outlive a change of content."""
        return digest(self.identity.encode(), self.packed) if self.identity else self.name

    @classmethod
    def unpack(cls, data: bytes) -> "Recipe":
        match unpack(data):
            case [str(factory), dict(config), dict(files), None | float() | int() as timeout]:
                return cls(factory, config, {name: _file(name, f) for name, f in files.items()}, timeout)
        raise ProtocolError("not a recipe")


def is_inside(name: str) -> bool:
    """Whether a shipped file's name stays below the folder that it is written to."""
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts and "\0" not in name


def _file(name: object, entry: object) -> ShippedFile:
    match name, entry:
        case str(), [bytes(content), bool(executable)]:
            return ShippedFile(content, executable)
    raise ProtocolError("not a shipped file")
