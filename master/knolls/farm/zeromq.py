"""The transport to ZeroMQ workers: a ROUTER socket under CURVE, open only to holders of the key."""

import logging
import socket
import threading
from contextlib import suppress

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from knolls.farm.records import WorkerId
from knolls_models.errors import InputError
from knolls_protocol.codec import ProtocolError
from knolls_protocol.keys import Keys
from knolls_protocol.messages import Hello, Load, Message, Ping, Stop, VersionError, decode, encode
from knolls_workers.host import host_name, split_address
from knolls_workers.zeromq_front import configure

log = logging.getLogger("knolls")

_MORE, _NOW, _EVENTS, _READABLE = int(zmq.SNDMORE), int(zmq.NOBLOCK), int(zmq.EVENTS), int(zmq.POLLIN)
_BURST = 1024


class ZeroMQTransport:
    slots = 0
    gathering = 0.7

    def __init__(self, address: str, keys: Keys) -> None:
        host, port = split_address(address)
        everywhere = host in ("*", "0.0.0.0", "::")
        reachable = f"tcp://{host_name()}:{port}" if everywhere else address
        self.invitation = f"Start workers with: knolls worker {reachable} --key FILE"
        self._context = zmq.Context()
        self._link = link = self._context.socket(zmq.ROUTER)
        configure(link, address)
        link.router_mandatory = link.router_handover = 1
        link.backlog = 4096
        link.curve_server, link.curve_secretkey = True, keys.master_secret
        link.zap_domain = b"knolls"
        self._monitor = link.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        )
        gate = self._context.socket(zmq.REP)
        gate.bind("inproc://zeromq.zap.01")
        # A thread answers handshakes, so that workers can join while the master thinks.
        arguments = gate, self._monitor, z85.decode(keys.worker_public)
        threading.Thread(target=_authenticate, args=arguments, name="knolls-zap", daemon=True).start()
        self._poller = zmq.Poller()
        self._poller.register(link, zmq.POLLIN)
        self._workers: set[bytes] = set()
        self._complaints: set[str] = set()
        self._load: tuple[Load, zmq.Frame] | None = None
        try:
            # ZeroMQ binds to interfaces and numbers, but not to host names.
            link.bind(address if everywhere or ":" in host else f"tcp://{_resolve(host)}:{port}")
        except (zmq.ZMQError, OSError) as error:
            self._end()
            cause = str(error.strerror).partition(" (")[0]
            raise InputError(
                f"Cannot listen on {address}: {cause}. Choose a free port, and an address of "
                "this machine or * for all of them."
            ) from None

    def send(self, worker: WorkerId, message: Message) -> bool:
        assert isinstance(worker, bytes)
        try:
            self._link.send(worker, _MORE | _NOW)
        except zmq.ZMQError:
            self._workers.discard(worker)
            return False
        if isinstance(message, Load):
            if self._load is None or self._load[0] is not message:
                self._load = message, zmq.Frame(encode(message))  # One copy for all the workers.
            self._link.send(self._load[1], _NOW, copy=False)
        else:
            self._link.send(encode(message), _NOW)
        return True

    def receive(self, seconds: float) -> list[tuple[WorkerId, Message]]:
        link = self._link
        received: list[tuple[WorkerId, Message]] = []
        if not self._poller.poll(int(seconds * 1000 + 0.999)):
            return received
        for _ in range(_BURST):
            worker, frame = link.recv(), link.recv(copy=False)
            if frame.more:
                link.recv_multipart()
                self._complain("Dropped a message of several frames.")
            elif (message := self._decode(worker, frame.bytes)) is not None:
                received.append((worker, message))
            if not link.get(_EVENTS) & _READABLE:  # type: ignore[operator]
                break
        return received

    def stored(self, key: str) -> None:
        pass

    def close(self, finished: bool) -> None:
        if finished:
            self.receive(0)
            for worker in list(self._workers):
                self.send(worker, Stop())
        self._end()

    def _decode(self, worker: bytes, data: bytes) -> Message | None:
        try:
            message = decode(data)
        except VersionError as error:
            self._complain(f"Refused a worker that speaks {error}. Install the same knolls on both.")
            self.send(worker, Ping())  # Any message tells the worker our version.
        except ProtocolError as error:
            self._complain(f"Dropped a malformed message: {error}.")
        else:
            if isinstance(message, Hello):
                self._workers.add(worker)
            return message
        return None

    def _complain(self, text: str) -> None:
        if text not in self._complaints and len(self._complaints) < 20:
            self._complaints.add(text)
            log.warning("%s", text)

    def _end(self) -> None:
        self._link.disable_monitor()
        self._link.close()
        self._context.term()


def _resolve(host: str) -> str:
    number = socket.gethostbyname(host)
    if number.startswith("127.") and host not in (number, "localhost"):
        log.warning("%s is %s here, which other machines cannot reach. For them, listen on *.", host, number)
    return number


def _authenticate(gate: zmq.Socket[bytes], monitor: zmq.Socket[bytes], admitted: bytes) -> None:
    """Answer ZAP requests (ZeroMQ RFC 27). Without this, CURVE admits whoever knows the public key."""
    poller = zmq.Poller()
    for source in (gate, monitor):
        poller.register(source, zmq.POLLIN)
    warned = False
    with gate, monitor, suppress(zmq.ContextTerminated):
        while True:
            ready = dict(poller.poll())
            if gate in ready:
                version, request, _, _, _, mechanism, *credentials = gate.recv_multipart()
                status = b"200" if mechanism == b"CURVE" and credentials == [admitted] else b"400"
                gate.send_multipart([version, request, status, b"", b"", b""])
            if monitor in ready and recv_monitor_message(monitor) and not warned:
                warned = True
                log.warning("Refused a peer without the right key. Workers need the master's key file.")
