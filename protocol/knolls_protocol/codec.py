"""Plain data as msgpack: None, booleans, numbers, text, bytes, lists, maps and NumPy arrays.

Decoding builds data only, so it is safe on whatever a peer sends. Tuples come back as lists.
"""

import hashlib
import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

_ARRAY = 1
_ARRAY_KINDS = "biufcUS"
_VECTOR = struct.Struct("<BBQ3s")
"""The header of a 1-D array of doubles, which nearly every task and result holds."""
_DOUBLE = np.dtype("<f8")

_packers: list[msgpack.Packer] = []


class ProtocolError(ValueError):
    """Bytes that are not a well-formed value or message."""


class Shipped(ABC):
    """A live object that is used as it is in this process, and becomes bytes only when it must travel."""

    @abstractmethod
    def to_bytes(self) -> bytes: ...


def pack(value: object) -> bytes:
    try:
        packer = _packers.pop()
    except IndexError:
        packer = msgpack.Packer(default=_plain)
    packed: bytes = packer.pack(value)
    if len(packed) < 2**16:  # A packer never gives back its buffer.
        _packers.append(packer)
    return packed


def unpack(data: bytes | bytearray | memoryview) -> Any:
    try:
        return msgpack.unpackb(data, ext_hook=_array)
    except (ValueError, TypeError, SyntaxError, struct.error, msgpack.UnpackException) as error:
        raise ProtocolError(f"not a knolls value ({error or type(error).__name__})") from None


def digest(*chunks: bytes) -> str:
    """A 128-bit content name, in hexadecimal."""
    hasher = hashlib.sha256()
    for chunk in chunks:
        hasher.update(len(chunk).to_bytes(8, "little"))
        hasher.update(chunk)
    return hasher.hexdigest()[:32]


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        if value.ndim == 1 and value.dtype == _DOUBLE:
            return msgpack.ExtType(_ARRAY, _VECTOR.pack(3, 1, len(value), b"<f8") + value.tobytes())
        if value.dtype.kind not in _ARRAY_KINDS:
            raise TypeError(f"an array of {value.dtype} cannot be sent; use numbers or text")
        dtype = value.dtype.str.encode()
        header = struct.pack(f"<BB{value.ndim}Q", len(dtype), value.ndim, *value.shape)
        return msgpack.ExtType(_ARRAY, header + dtype + value.tobytes())
    if isinstance(value, np.generic) and not isinstance(item := value.item(), np.generic):
        return item
    if isinstance(value, Shipped):
        return value.to_bytes()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be sent; use numbers, text, lists, maps or arrays")


def _array(code: int, data: bytes) -> Any:
    if code != _ARRAY:
        raise ValueError(f"unknown extension {code}")
    size, rest = divmod(len(data) - _VECTOR.size, 8)
    if size >= 0 and not rest and data.startswith(_VECTOR.pack(3, 1, size, b"<f8")):
        return np.frombuffer(data, _DOUBLE, size, _VECTOR.size).copy()
    length, dimensions = struct.unpack_from("<BB", data)
    shape = struct.unpack_from(f"<{dimensions}Q", data, 2)
    start = 2 + 8 * dimensions + length
    name = data[start - length : start].decode("ascii")
    if len(name) < 3 or name[0] not in "<>|" or name[1] not in _ARRAY_KINDS or not name[2:].isdigit():
        raise ValueError(f"unknown array type {name!r}")
    dtype = np.dtype(name)
    if math.prod(shape) * dtype.itemsize != len(data) - start:
        raise ValueError("an array's shape does not match its bytes")
    return np.frombuffer(data, dtype, offset=start).reshape(shape).copy()
