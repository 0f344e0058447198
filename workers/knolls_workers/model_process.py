"""A model process: it holds one model, and answers each load or assignment with one result."""

import os
from multiprocessing.connection import Connection
from pathlib import Path

from knolls_protocol.messages import DONE, UNFIT, Assign, Load, Result, decode, encode
from knolls_protocol.recipe import Recipe
from knolls_workers.runner import Loaded, flush_output


def serve(channel: Connection, scratch: Path) -> None:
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
