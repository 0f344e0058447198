"""knolls fit"""

import click

from knolls.cli.job import job_options
from knolls.cli.main import NOT_DONE
from knolls.cli.session import Options, Session, default_out, farm_options
from knolls.driver import drive
from knolls.evaluator import Evaluator
from knolls.job.definition import Job
from knolls.report.folder import check_out, write_report
from knolls_models.errors import InputError
from knolls_solver.problem import ProblemError
from knolls_solver.robust import search


@click.command()
@farm_options
@job_options
@click.option("--no-plots", is_flag=True, envvar="KNOLLS_NO_PLOTS", help="Write the report without plots.")
def command(job: Job, options: Options, no_plots: bool) -> int:
    """Fit JOB, a .toml job file or an I-NoLLS .data file.

    Every evaluation is stored in the output folder, so the same command resumes a fit that was stopped.
    """
    if job.path.suffix.lower() != ".toml":
        from knolls.job.inolls import automatic

        job = automatic(job)
    try:
        fit = search(job.problem, job.settings, job.robust)
    except ProblemError as error:
        raise InputError.at(job.path, None, str(error)) from None
    check_out(job, options.out or default_out(job.path))
    with Session(options, default_out=default_out(job.path)) as session:
        evaluator = Evaluator(job.model, session.pool, session.journal)
        solution = drive(
            fit, evaluator, width=session.width, max_time=job.max_time, progress=session.progress
        )
        if job.robust:
            from knolls.robust.limits import with_limits

            solution = with_limits(
                job.model, job.problem, solution, session.pool, session.journal, session.progress
            )
        session.finish(*write_report(job, solution, session.out, evaluator.failures, plots=not no_plots))
    return 0 if solution.converged else NOT_DONE
