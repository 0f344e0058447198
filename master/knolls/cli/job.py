"""The JOB argument and the options that `fit`, `steer` and `check` share."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from knolls.job.durations import duration
from knolls.job.load import load_job
from knolls.robust.choice import CHOICES, override
from knolls_models.errors import InputError

_OPTIONS = (
    click.argument("job", type=click.Path(path_type=Path)),
    click.option(
        "--model",
        metavar="FILE",
        multiple=True,
        help="For a .data job: Fortran sources with CALCYJ (repeat it, or use commas), or file.py:function.",
    ),
    click.option("--timeout", type=duration, metavar="TIME", help="For a .data job: the time for one task."),
    click.option("--differences", is_flag=True, help="Use farmed differences, not the model's own Jacobian."),
    click.option("--robust", type=click.Choice(CHOICES, case_sensitive=False), help="Resist outliers."),
    click.option("--monte-carlo", type=int, metavar="N", help="Limits of a robust fit from N simulations."),
    click.option("--max-evaluations", type=click.IntRange(min=1), metavar="N", help="Stop after N at most."),
    click.option(
        "--max-time", type=duration, metavar="TIME", help="Stop after so long: 90, 45m, 2h, 1:30:00."
    ),
)


def job_options(command: Callable[..., int]) -> Callable[..., int]:
    """Add the options, and pass the command one argument, the loaded `job`. Flags outrank the job file."""

    @functools.wraps(command)
    def loading(
        *,
        job: Path,
        model: tuple[str, ...],
        timeout: float | None,
        differences: bool,
        robust: str | None,
        monte_carlo: int | None,
        max_evaluations: int | None,
        max_time: float | None,
        **others: Any,
    ) -> int:
        loaded = load_job(job, model=",".join(model) or None, differences=differences)
        if timeout:
            if job.suffix.lower() == ".toml":
                raise InputError.at(job, None, "--timeout is for .data jobs. Set timeout under [model].")
            recipe = replace(loaded.model.recipe, timeout=timeout)
            loaded = replace(loaded, model=replace(loaded.model, recipe=recipe))
        settings = replace(
            loaded.settings, max_evaluations=max_evaluations or loaded.settings.max_evaluations
        )
        method = override(loaded.robust, robust, monte_carlo)
        loaded = replace(loaded, settings=settings, max_time=max_time or loaded.max_time, robust=method)
        return command(job=loaded, **others)

    decorated: Callable[..., int] = loading
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
