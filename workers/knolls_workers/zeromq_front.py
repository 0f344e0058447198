"""A worker's front for ZeroMQ over TCP: it connects, reconnects, and keeps results for a master's return."""

import logging
import os
import socket
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from knolls_models.errors import InputError
from knolls_protocol.codec import ProtocolError
from knolls_protocol.keys import KeyFileError, Keys, read_keys
from knolls_protocol.messages import (
    BRIEF_SECONDS,
    DONE,
    MAX_DEPTH,
    MAX_MESSAGE_BYTES,
    Cancel,
    Leave,
    Message,
    Result,
    Stop,
    VersionError,
    Who,
    decode,
    encode,
)
from knolls_workers.host import split_address
from knolls_workers.shift import Shift
from knolls_workers.supervisor import Supervisor

log = logging.getLogger("knolls")

_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


def find_keys(path: str | os.PathLike[str] | None) -> Keys:
    if not (path := path or os.environ.get("KNOLLS_KEY")):
        raise InputError(
            "tcp:// needs a key. Make one with `knolls keygen FILE`, and give it to the master and to each "
            "worker with --key FILE (or in KNOLLS_KEY)."
        )
    file = Path(path).expanduser()
    try:
        keys = read_keys(file)
    except KeyFileError as error:
        raise InputError(str(error)) from None
    if file.stat().st_mode & 0o077:
        log.warning("Others can read the key file %s. Run: chmod 600 %s", file, file)
    return keys


def configure(link: zmq.Socket[bytes], address: str) -> None:
    """The options that both ends set. Keep-alive holds firewalls open, and notices a host that has died."""
    link.ipv6 = ":" in split_address(address)[0]
    link.maxmsgsize = MAX_MESSAGE_BYTES
    link.sndhwm = 0
    link.linger = 1000
    link.tcp_keepalive, link.tcp_keepalive_idle = 1, 60
    link.tcp_keepalive_intvl, link.tcp_keepalive_cnt = 10, 6


def serve(address: str, keys: Keys, supervisor: Supervisor, shift: Shift) -> None:
    context = zmq.Context()
    try:
        _Front(context, address, keys, supervisor, shift).work()
    finally:
        context.destroy()


class _Front:
    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        address: str,
        keys: Keys,
        supervisor: Supervisor,
        shift: Shift,
    ) -> None:
        self._address, self._supervisor, self._shift = address, supervisor, shift
        self._link = link = context.socket(zmq.DEALER)
        configure(link, address)
        link.routing_id = os.urandom(12).hex().encode()
        link.curve_serverkey = keys.master_public
        link.curve_publickey, link.curve_secretkey = keys.worker_public, keys.worker_secret
        link.reconnect_ivl, link.reconnect_ivl_max = 100, 250
        self._monitor = link.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _REFUSED
        )
        try:
            link.connect(address)
        except zmq.ZMQError:
            raise InputError(f'Cannot connect to "{address}". Name the master: tcp://HOST:PORT.') from None
        log.info("Looking for a master at %s.", address)
        self._connected = False
        self._failed_handshakes = 0
        self._held: deque[Result] = deque()
        self._depth = 1

    def work(self) -> None:
        poller, models = zmq.Poller(), self._supervisor.fileno()
        for source in (self._link, self._monitor, models):
            poller.register(source, zmq.POLLIN)
        checked = 0.0
        try:
            while True:
                ready = dict(poller.poll(100))
                if self._monitor in ready:
                    self._note(recv_monitor_message(self._monitor)["event"])
                if self._link in ready and not self._receive():
                    return
                due = time.monotonic() - checked > 0.1
                for reply in self._supervisor.poll(0) if due or models in ready else self._supervisor.take():
                    self._send(reply)
                    if isinstance(reply, Result):
                        self._shift.worked()
                        if reply.status == DONE:
                            self._hold(reply)
                if due:
                    checked = time.monotonic()
                    if self._shift.is_over(self._connected, bool(self._supervisor.running)):
                        return
        finally:
            self._send(Leave())
            self._link.linger = 1000 if self._connected else 0

    def _hold(self, result: Result) -> None:
        """A master stores a result before it hands out a second run in its place, so two for each suffice."""
        if result.seconds < BRIEF_SECONDS:
            self._depth = MAX_DEPTH
        self._held.append(result)
        if len(self._held) > 2 * self._depth * self._supervisor.slots:
            self._held.popleft()

    def _note(self, event: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            log.info("Connected to %s.", self._address)
            self._connected, self._failed_handshakes = True, 0
            self._introduce()
        elif self._connected:
            self._connected = False
            log.info("The master is away. Waiting %g s for its return.", self._shift.wait)
        else:
            self._failed_handshakes += 1
            # A master hangs up on a wrong key without a word, as does a tunnel with no master behind it.
            if event & _REFUSED or (self._failed_handshakes % 3 == 0 and self._refuses_us()):
                raise InputError(
                    f"The master at {self._address} does not accept this worker's key. "
                    "Give both the same key file, with --key."
                )

    def _refuses_us(self) -> bool:
        """Whether ZeroMQ has answered at the address both before and after three failed handshakes."""
        answers = False
        with suppress(OSError), socket.create_connection(split_address(self._address), 2) as probe:
            answers = probe.recv(1) == b"\xff"  # The first byte of a ZMTP greeting.
        if not answers:
            self._failed_handshakes = 0
        return answers and self._failed_handshakes > 3

    def _introduce(self) -> None:
        for result in self._held:
            self._send(result)
        self._send(self._supervisor.hello(self._shift.name))

    def _receive(self) -> bool:
        """Act on a message from the master; False when it is time to go."""
        try:
            message = decode(self._link.recv())
        except VersionError as error:
            raise InputError(f"The master speaks {error}. Install the same knolls on both.") from None
        except ProtocolError as error:
            log.warning("Dropped a message from the master: %s.", error)
            return True
        if isinstance(message, Stop):
            self._held.clear()
            for run in self._supervisor.running:
                self._supervisor.handle(Cancel(run))
            return not self._shift.ends_with_master()
        if isinstance(message, Who):
            self._introduce()
        else:
            self._supervisor.handle(message)
        return True

    def _send(self, message: Message) -> None:
        if self._connected:
            with suppress(zmq.Again):
                self._link.send(encode(message), zmq.NOBLOCK)
