"""Running tasks as a guest in another system's worker, such as an Executor's or Dask's.

A model with files of its own gets a supervised process there too, for it needs a working directory and
may crash. Others run in the host's thread.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable

from knolls_protocol.messages import CRASHED, Assign, Load, Result
from knolls_protocol.recipe import Recipe
from knolls_workers.runner import Loaded
from knolls_workers.supervisor import Supervisor

_IDLE_SECONDS = 5.0
_REMEMBERED = 4

_lock = threading.Lock()
_guests: OrderedDict[str, "Guest"] = OrderedDict()


class Guest:
    """A recipe that can be pickled, and is built once in each process that it reaches."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self._loaded: Loaded | None = None
        self._spare: dict[Supervisor, threading.Timer] = {}

    def __reduce__(self) -> tuple[Callable[[str, bytes], "Guest"], tuple[str, bytes]]:
        return _arrive, (self.recipe.edition, self.recipe.packed)

    def itself(self) -> "Guest":
        return self

    def run_here(self, task: bytes) -> Result:
        with _lock:
            self._loaded = self._loaded or Loaded(self.recipe)
        return self._loaded.run(Assign("", "", task))

    def run_supervised(self, task: bytes) -> Result:
        with _lock:
            supervisor, timer = self._spare.popitem() if self._spare else (None, None)
        if timer:
            timer.cancel()
        if supervisor is None:
            supervisor = Supervisor(1, threads=1)
            supervisor.handle(Load(self.recipe.name, self.recipe.packed))
        try:
            result = supervisor.run(Assign("", "", task))
            if result.status == CRASHED:
                result = supervisor.run(Assign("", "", task))
        except BaseException:
            supervisor.close()
            raise
        timer = threading.Timer(_IDLE_SECONDS, self._retire, [supervisor])
        timer.daemon = True
        with _lock:
            self._spare[supervisor] = timer
        timer.start()
        return result

    def _retire(self, supervisor: Supervisor) -> None:
        with _lock:
            idle = self._spare.pop(supervisor, None)
        if idle:
            supervisor.close()


def run_task(guest: Guest, task: bytes) -> Result:
    supervised = guest.recipe.files or guest.recipe.timeout
    return guest.run_supervised(task) if supervised else guest.run_here(task)


def _arrive(name: str, packed: bytes) -> Guest:
    with _lock:
        if name not in _guests:
            _guests[name] = Guest(Recipe.unpack(packed))
            if len(_guests) > _REMEMBERED:
                _guests.popitem(last=False)
        return _guests[name]
