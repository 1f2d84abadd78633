from pathlib import Path

import click

from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.MAINTAIN


@click.command("backup")
@options.model_argument
@click.option("-o", "--output", required=True, type=click.Path(), help="The copy.")
@options.force_option
@options.json_option
def command(model: str, output: str, force: bool, as_json: bool) -> None:
    """Copy a model safely, even while it is read and written.

    \b
    Example:
      streamlm backup news.db -o monday.db
    """
    from streamlm.operations.backup import back_up

    report({"bytes": back_up(Path(model), Path(output), force=force)}, as_json)
