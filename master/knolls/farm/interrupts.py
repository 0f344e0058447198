"""Holding back Ctrl-C and SIGTERM while a result is on its way to the journal."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

try:
    # The public functions spend twenty times as long on converting to and from enums.
    import _signal as _quick  # type: ignore[import-not-found,unused-ignore]
except ImportError:
    _quick = signal


@contextmanager
def deferred() -> Iterator[Sequence[int]]:
    """Run Python's handler for either signal when the block ends, or at once at the third signal.

    The block gets the signals so far.
    """
    if threading.current_thread() is not threading.main_thread():
        yield ()
        return
    handlers = {n: h for n in (signal.SIGINT, signal.SIGTERM) if callable(h := _quick.getsignal(n))}
    caught: list[signal.Signals] = []

    def note(number: int, frame: FrameType | None) -> None:
        caught.append(signal.Signals(number))
        if len(caught) > 2:
            handlers[caught[0]](caught[0], frame)

    for number in handlers:
        _quick.signal(number, note)
    try:
        yield caught
    finally:
        for number, handler in handlers.items():
            _quick.signal(number, handler)
    if caught:
        handlers[caught[0]](caught[0], None)
