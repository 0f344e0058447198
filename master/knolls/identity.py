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
    """The spec under a lasting identity: the `name` that the user vouches for, or else its fingerprint.

    A model may change its own state as it runs, in a cache or a count of calls. So the fingerprint that it
    has after the block is recorded as another name for the same model.
    """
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
    try:
        yield replace(spec, recipe=replace(spec.recipe, identity=content))
    finally:
        if name is None and (after := fingerprint(live.functions)) != before:
            with suppress(InputError):  # The disk is full, and the error on its way says so.
                journal.append("alias", [after, identity])
