import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.MAINTAIN


@click.command("check")
@options.model_argument
@options.json_option
def command(model: str, as_json: bool) -> None:
    """Verify a model's file, checksums and counts.

    \b
    Example:
      streamlm check news.db
    """
    try:
        streamlm.Model(model).check()
    except streamlm.ModelError as error:
        if as_json:
            report({"ok": False, "error": str(error)}, as_json)
        raise
    report({"ok": True}, as_json)
