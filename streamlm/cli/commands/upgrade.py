from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.MAINTAIN


@click.command("upgrade")
@options.model_argument
@options.resource_options
@options.json_option
def command(model: str, as_json: bool, **resources: Any) -> None:
    """Convert a model to the current file format. No answer changes.

    \b
    Example:
      streamlm upgrade news.db
    """
    opened = streamlm.Model(model, **resources)
    upgraded, info = opened.upgrade(), opened.info()
    fields = {
        "upgraded": upgraded,
        "format_version": info["format_version"],
        "bytes": info["bytes"],
    }
    report(fields, as_json)
