"""A model process: it holds one model, and answers each load or assignment with one result."""

import io
import os
import sys
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from knolls_protocol.messages import DONE, UNFIT, Assign, Load, Result, decode, encode
from knolls_protocol.recipe import Recipe
from knolls_workers.runner import Loaded, flush_output


class _Unfailing(io.FileIO):
    """A model's `print` must not fail its evaluation when the terminal has hung up or the log is full."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data) or len(data)
        except OSError:
            return len(data)


def serve(channel: Connection, scratch: Path) -> None:
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(
            io.BufferedWriter(_Unfailing(n, "w", closefd=False)),
            errors="backslashreplace",
            line_buffering=True,
        )
        for n in (1, 2)
    )
    loaded = None
    home = os.open(".", os.O_RDONLY) if os.access(".", os.R_OK) else os.open(scratch, os.O_RDONLY)
    while True:
        message = decode(channel.recv_bytes())
        if isinstance(message, Load):
            os.fchdir(home)  # The last model may have wandered off.
            if loaded:
                loaded.close()
            try:
                loaded = Loaded(Recipe.unpack(message.recipe), scratch)
                refusal = loaded.build()
            except (ValueError, OSError) as error:
                refusal = f"the model cannot be loaded: {error}"
            result = Result("", "", UNFIT if refusal else DONE, error=refusal)
        else:
            assert loaded and isinstance(message, Assign)
            result = loaded.run(message)
        flush_output()
        channel.send_bytes(encode(result))
