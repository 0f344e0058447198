"""Spectra through the workers and into the results: a task for each start of each spectrum."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from knolls.batch import run_batch
from knolls.cli.session import SMALL_BATCH, Session
from knolls.pals.results import Results
from knolls.pals.task import RECIPE, Answer, Task
from knolls_models.pals.inputs import Pair
from knolls_models.pals.starts import count_starts


def fit_all(pairs: Iterable[Pair], session: Session, results: Results) -> None:
    sent: deque[tuple[str, str, int]] = deque()

    def tasks() -> Iterator[Task]:
        for position, (stored, settings) in enumerate(pairs):
            starts = count_starts(settings)
            sent.append((stored.label, stored.file, starts))
            wanted = position < results.tables, position < results.plots
            yield from (Task(stored, settings, attempt, *wanted) for attempt in range(starts))

    rest = tasks()
    ahead = list(islice(rest, SMALL_BATCH + 1))
    pool = session.pool_for(len(ahead))
    arriving = run_batch(RECIPE, chain(ahead, rest), pool, session.journal, session.progress)
    for first in arriving:
        label, file, starts = sent.popleft()
        ends = [first, *islice(arriving, starts - 1)]
        if answers := [
            Answer(*end.value) for end in ends if not end.error and not isinstance(end.value, str)
        ]:
            results.add(answers)
        else:
            results.add_failure(label, file, first.error or first.value, bad_input=not first.error)
