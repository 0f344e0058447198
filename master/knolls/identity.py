"""Recognising a live Python model in a journal."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from knolls.journal import Journal
from knolls_models.errors import InputError
from knolls_models.fingerprint import fingerprint
from knolls_models.live import Live
from knolls_models.model import ModelSpec
from knolls_protocol.codec import digest


@contextmanager
def identified(spec: ModelSpec, journal: Journal | None, name: str | None = None) -> Iterator[ModelSpec]:
    """The spec under a lasting identity: the `name` that the user vouches for, or else its fingerprint."""
    live = spec.recipe.config.get("live")
    if journal is None or journal.path is None or not isinstance(live, Live):
        yield spec
        return
    before = fingerprint(live.functions) if name is None else digest(str(name).encode())
    identity = dict(journal.records("alias")).get(before, before)
    if not journal.records("salt"):
        journal.append("salt", os.urandom(8))
    # Workers and spools hold results too, and a name may mean another model in another journal.
    content = digest(journal.records("salt")[0], identity.encode(), str(spec.size).encode())
    spec = replace(spec, recipe=replace(spec.recipe, identity=content))
    yield replace(spec, running=_Aliases(live, journal, before, identity).running) if name is None else spec


class _Aliases:
    """A model may change its own state as it runs, in a cache or a count of calls. The fingerprint that it
    then has is recorded as another name for the same model, unless its user has changed it too."""

    def __init__(self, live: Live, journal: Journal, latest: str, identity: str) -> None:
        self._live, self._journal, self._latest, self._identity = live, journal, latest, identity
        self._inside = False

    @contextmanager
    def running(self) -> Iterator[None]:
        if self._inside or fingerprint(self._live.functions) != self._latest:
            yield
            return
        self._inside = True
        try:
            yield
        finally:
            self._inside = False
            if (after := fingerprint(self._live.functions)) != self._latest:
                self._latest = after
                with suppress(InputError):  # The disk is full, and the error on its way says so.
                    self._journal.append("alias", [after, self._identity])
