import time

import click

from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.MAINTAIN


@click.command("compile")
@click.option("--threads", type=int, help="Processes to compile with [one per core].")
@options.json_option
def command(threads: int | None, as_json: bool) -> None:
    """Compile every kernel now, for an image or a cluster.

    \b
    Example:
      streamlm compile --threads 4
    """
    from streamlm.operations.compile import compile_kernels

    start = time.monotonic()
    folder = compile_kernels(threads)
    report({"folder": str(folder), "seconds": round(time.monotonic() - start, 1)}, as_json)
