"""Spectra from their files, through the workers and into the results."""

import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from knolls.bands.results import Results
from knolls.bands.task import RECIPE, Answer, Task
from knolls.batch import run_batch
from knolls.cli.session import SMALL_BATCH, Session
from knolls_models.bands import BandModel, Spectrum, subtract
from knolls_models.bands.formats import read_each
from knolls_models.bands.formats.exports import Columns
from knolls_models.errors import InputError, InputWarning

_REPEATS = 3


class Refusal(NamedTuple):
    label: str
    reason: str


@dataclass(frozen=True)
class Plan:
    """What is done with each spectrum."""

    model_for: Callable[[Spectrum], BandModel]
    adjust: bool = True
    subtracted: Spectrum | None = None
    factor: float = 1.0
    compared: Spectrum | None = None

    def task(self, spectrum: Spectrum, curves: bool) -> Task:
        if self.subtracted:
            details = {**spectrum.details, "subtracted": f"{self.factor:g} x {self.subtracted.label}"}
            spectrum = replace(subtract(spectrum, self.subtracted, self.factor), details=details)
        return Task.of(spectrum, self.model_for(spectrum), self.adjust, self.compared, curves)


def spectra_in(paths: list[Path], units: str | None, columns: Columns) -> Iterator[Spectrum | Refusal]:
    """Read as they are needed. Files of one name in several folders are labelled by their paths."""
    distinct = len({path.name for path in paths}) == len(set(paths))
    repeats: Counter[str] = Counter()
    for path in paths:
        name = path.name if distinct else str(path)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            try:
                readings = read_each(path, units, columns)
            except InputError as error:
                readings = [error]
        for warning in caught:
            _repeat(warning, path, repeats)
        for number, found in enumerate(readings, 1):
            if isinstance(found, InputError):
                yield Refusal(name + f" #{number}" * (len(readings) > 1), str(found))
            else:
                yield replace(found, label=name + found.label.removeprefix(path.name))


def _repeat(warning: warnings.WarningMessage, path: Path, repeats: Counter[str]) -> None:
    """Pass a file's warning on, unless several files have had the very same."""
    text = str(warning.message)
    repeats[cause := text.replace(str(path), "").replace(path.name, "")] += 1
    if repeats[cause] <= _REPEATS:
        last = " This is not repeated for further files." * (repeats[cause] == _REPEATS)
        warnings.warn(text + last, warning.category, stacklevel=2)


def fit_all(spectra: Iterable[Spectrum | Refusal], plan: Plan, session: Session, results: Results) -> None:
    waiting: deque[str | Refusal] = deque()

    def tasks() -> Iterator[Task]:
        for position, found in enumerate(spectra):
            if isinstance(found, Refusal):
                waiting.append(found)
                continue
            try:
                task = plan.task(found, position < max(results.plots, results.tables, 1))
            except InputError as error:
                waiting.append(Refusal(found.label, str(error)))
            else:
                waiting.append(found.label)
                yield task

    def pass_refusals() -> None:
        while waiting and isinstance(first := waiting[0], Refusal):
            results.add_failure(*first, bad_input=True)
            waiting.popleft()

    rest = tasks()
    if ahead := list(islice(rest, SMALL_BATCH + 1)):
        pool = session.pool_for(len(ahead))
        for done in run_batch(RECIPE, chain(ahead, rest), pool, session.journal, session.progress):
            pass_refusals()
            label = str(waiting.popleft())
            if done.error or isinstance(done.value, str):
                results.add_failure(label, done.error or done.value, bad_input=not done.error)
            else:
                results.add(Answer(*done.value))
    pass_refusals()
