"""knolls check"""

import click

from knolls.cli.job import job_options
from knolls.cli.session import Options, Session, default_out, farm_options
from knolls.evaluator import Evaluator
from knolls.job.definition import Job
from knolls.job.inolls import automatic
from knolls.report.folder import check_out
from knolls.trial import Trial, document, text
from knolls_solver.objective import Objective
from knolls_solver.problem import ModelError, Request


@click.command()
@farm_options
@job_options
def command(job: Job, options: Options) -> int:
    """Validate JOB and evaluate it once, at its start.

    Shows what was written and read back, the time taken, and the cost of a round. The evaluation is stored in
    the output folder, where a fit will find it.
    """
    job = automatic(job)
    objective = Objective(job.problem)
    request = Request(objective.seen(objective.start), job.model.analytic)
    check_out(job, options.out or default_out(job.path))
    with Session(options, default_out=default_out(job.path)) as session:
        session.journal.retry()

        def watch(done: int, total: int) -> None:
            session.progress.tasks(done, total, session.pool)

        evaluator = Evaluator(job.model, session.pool, session.journal, watch)
        (evaluation,) = evaluator.evaluate([request])
        if not evaluator.computed and not options.detach:
            # A stored result would not show whether the model runs here and now.
            evaluator = Evaluator(job.model, session.pool, None, watch)
            (evaluation,) = evaluator.evaluate([request])
        session.journal.retry()
        trial = Trial(job, objective, request.point, evaluation, evaluator.seconds, session.pool.slots)
        session.finish(document(trial), text(trial))
    if trial.fault:
        raise ModelError(trial.fault)
    return 0
