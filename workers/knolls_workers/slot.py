"""The supervisor's handles on the launcher and on one model process."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Connection

from knolls_protocol.messages import Message, encode
from knolls_workers.host import model_environment


class Launcher:
    _control: socket.socket

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._start()

    def is_outdated(self) -> bool:
        """Whether this process has changed its working directory or its environment since the start."""
        return self._surroundings != _surroundings()

    def restart(self) -> None:
        self.close()
        self._start()

    def launch(self, channel: socket.socket, lifeline: socket.socket) -> None:
        try:
            socket.send_fds(self._control, [b"+"], [channel.fileno(), lifeline.fileno()])
        except ConnectionError:
            self.restart()
            socket.send_fds(self._control, [b"+"], [channel.fileno(), lifeline.fileno()])
        self._used = True

    def close(self) -> None:
        """Returns once the model processes, whose lifelines must be cut first, are gone."""
        with self._control, suppress(OSError):
            self._control.shutdown(socket.SHUT_RDWR)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(10 if self._used else 0)
        self._process.kill()
        self._process.wait()

    def _start(self) -> None:
        self._used, self._surroundings = False, _surroundings()
        self._control, theirs = socket.socketpair()
        with theirs:
            # A session of its own keeps Ctrl-C for the master. What models print goes to standard error.
            self._process = subprocess.Popen(
                [sys.executable, "-Pm", "knolls_workers.launcher", str(theirs.fileno()), str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=2,
                pass_fds=[theirs.fileno()],
                env=model_environment(self._threads),
                start_new_session=True,
            )


def _surroundings() -> tuple[str, dict[str, str]]:
    with suppress(OSError):
        return os.getcwd(), dict(os.environ)
    return "", dict(os.environ)


class Slot:
    """A model process, and the name of the recipe that it has loaded."""

    def __init__(self, launcher: Launcher) -> None:
        channel, their_channel = socket.socketpair()
        self._lifeline, their_lifeline = socket.socketpair()
        with their_channel, their_lifeline:
            for end in (channel, their_channel, their_lifeline):
                end.setblocking(True)  # Whatever socket.setdefaulttimeout says.
            launcher.launch(their_channel, their_lifeline)
        self.channel = Connection(channel.detach())
        self.recipe = ""

    def send(self, message: Message) -> None:
        # If the process has died, the supervisor finds the channel's end when it next reads.
        with suppress(ConnectionError):
            self.channel.send_bytes(encode(message))

    def end(self) -> str:
        """Have the guardian end the process and its descendants, and say how the process went."""
        self._lifeline.settimeout(2)
        try:
            self._lifeline.shutdown(socket.SHUT_WR)
            code = int(self._lifeline.recv(16))
        except (OSError, ValueError):
            return "vanished"
        finally:
            self._lifeline.close()
            self.channel.close()
        if code >= 0:
            return f"exited with status {code}"
        name = signal.Signals(-code).name if -code in list(signal.Signals) else f"signal {-code}"
        return f"was killed by {name} ({signal.strsignal(-code)})"
