"""The transport to local processes: this process is their supervisor."""

from knolls.farm.records import WorkerId
from knolls_protocol.messages import Message, Who
from knolls_workers.host import host_name
from knolls_workers.supervisor import Supervisor


class LocalTransport:
    invitation = ""
    gathering = 0.0

    def __init__(self, slots: int) -> None:
        self.slots = slots
        self._supervisor = Supervisor(slots)
        self._introduced = False

    def send(self, worker: WorkerId, message: Message) -> bool:
        if isinstance(message, Who):
            self._introduced = False
        self._supervisor.handle(message)
        return True

    def receive(self, seconds: float) -> list[tuple[WorkerId, Message]]:
        if not self._introduced:
            self._introduced = True
            return [(0, self._supervisor.hello(host_name()))]
        return [(0, reply) for reply in self._supervisor.poll(seconds)]

    def stored(self, key: str) -> None:
        pass

    def close(self, finished: bool) -> None:
        self._supervisor.close()
