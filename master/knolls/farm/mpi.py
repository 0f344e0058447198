"""The transport to MPI ranks. They serve every pool of a program, and end when rank 0 does."""

import atexit
import sys
import time
from functools import cache

from knolls.farm.records import WorkerId
from knolls_protocol.messages import Leave, Message, Stop, Who
from knolls_workers import mpi_front


@cache
def enter() -> mpi_front.Ranks:
    """Returns on rank 0. Every other rank works here until it is stopped, and then exits."""
    ranks = mpi_front.Ranks()
    if ranks.rank != mpi_front.MASTER:
        mpi_front.serve(ranks)
        sys.exit(0)
    atexit.register(_dismiss, ranks)
    return ranks


def _dismiss(ranks: mpi_front.Ranks) -> None:
    """Stop the ranks, and take in all that they still send: MPI cannot finalise with messages in flight."""
    staying = set(range(1, ranks.size))
    for rank in staying:
        ranks.send(rank, Stop())
    while staying:
        staying -= {rank for rank, message in ranks.receive() if isinstance(message, Leave)}
        time.sleep(ranks.nap())
    ranks.flush()


class MPITransport:
    invitation = ""
    gathering = 0.0

    def __init__(self) -> None:
        self._ranks = enter()
        self.slots = self._ranks.size - 1
        for rank in range(1, self._ranks.size):
            self._ranks.send(rank, Who())

    def send(self, worker: WorkerId, message: Message) -> bool:
        self._ranks.send(int(worker), message)
        return True

    def receive(self, seconds: float) -> list[tuple[WorkerId, Message]]:
        deadline = time.monotonic() + seconds
        while not (received := self._ranks.receive()) and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, self._ranks.nap()))
        return list(received)

    def stored(self, key: str) -> None:
        pass

    def close(self, finished: bool) -> None:
        pass
