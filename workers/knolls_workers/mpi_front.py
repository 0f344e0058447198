"""Messages between MPI ranks, and the front of a rank that works.

A blocking MPI receive spins on a whole core, so ranks probe, and sleep for longer the quieter it is.
"""

import os
import signal
import time
from typing import Any

from knolls_models.errors import InputError
from knolls_protocol.messages import Leave, Message, Stop, Who, decode, encode
from knolls_workers.host import host_name, usable_cpus
from knolls_workers.supervisor import Supervisor

MASTER = 0
_LONGEST_NAP = 0.02


class Ranks:
    """A private copy of the world communicator. Every rank must make one at the same point."""

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"--workers mpi needs mpi4py and an MPI library ({str(error).splitlines()[0]}). "
                "Install knolls with its `mpi` extra, and load your site's MPI module."
            ) from None
        self._world = MPI.COMM_WORLD.Dup()
        self.rank, self.size = self._world.rank, self._world.size
        if self.size < 2:
            raise InputError(
                "--workers mpi found only one rank. Start it as `mpiexec -n 4 knolls ...` or under srun, "
                "with the launcher of the MPI library that mpi4py uses."
            )
        neighbours = self._world.Split_type(MPI.COMM_TYPE_SHARED)
        self.threads = max(1, min(usable_cpus(), (os.cpu_count() or 1) // neighbours.size))
        neighbours.Free()
        self._status = MPI.Status()
        self._sending: list[tuple[Any, bytes]] = []
        self._last_traffic = time.monotonic()

    def send(self, rank: int, message: Message) -> None:
        data = encode(message)
        self._sending.append((self._world.Isend(data, rank), data))
        self._last_traffic = time.monotonic()

    def receive(self) -> list[tuple[int, Message]]:
        self._sending = [sending for sending in self._sending if not sending[0].Test()]
        received = []
        # A probe that finds nothing may still have fetched something for the next one.
        while found := self._world.Improbe(status=self._status) or self._world.Improbe(status=self._status):
            data = bytearray(self._status.Get_count())
            found.Recv(data)
            received.append((self._status.source, decode(bytes(data))))
            self._last_traffic = time.monotonic()
        return received

    def nap(self) -> float:
        """How long to sleep before probing again: a twentieth of the quiet so far."""
        return min(_LONGEST_NAP, 1e-4 + (time.monotonic() - self._last_traffic) / 20)

    def flush(self) -> None:
        while self._sending:
            self.receive()
            time.sleep(self.nap())


def serve(ranks: Ranks) -> None:
    """Work until rank 0 says to stop. A signal to the whole job is for rank 0 to act on."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    supervisor = Supervisor(1, ranks.threads)
    try:
        while True:
            for _, message in ranks.receive():
                if isinstance(message, Stop):
                    ranks.send(MASTER, Leave())
                    return
                if isinstance(message, Who):
                    ranks.send(MASTER, supervisor.hello(f"{host_name()} rank {ranks.rank}"))
                supervisor.handle(message)
            for reply in supervisor.poll(ranks.nap()):
                ranks.send(MASTER, reply)
    finally:
        supervisor.close()
        ranks.flush()
