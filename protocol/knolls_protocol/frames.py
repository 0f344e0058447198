"""Checksummed frames, by which a file that was torn or half copied is told from a whole one."""

import struct
import zlib

MARK = b"\xf7kNl"
HEADER = struct.Struct("<4sII")


def frame(body: bytes) -> bytes:
    return HEADER.pack(MARK, len(body), zlib.crc32(body)) + body


def unframe(data: bytes) -> bytes | None:
    """The body of exactly one whole frame, else None."""
    body = data[HEADER.size :]
    return body if body and data[: HEADER.size] == HEADER.pack(MARK, len(body), zlib.crc32(body)) else None
