from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.MAINTAIN


@click.command("compact")
@options.model_argument
@click.option("--drop-filters", is_flag=True, help="Also drop a finished model's Bloom filters.")
@options.resource_options
@options.json_option
def command(model: str, drop_filters: bool, as_json: bool, **resources: Any) -> None:
    """Merge a model's segments and shrink its file. No answer changes.

    \b
    Example:
      streamlm compact news.db
    """
    opened = streamlm.Model(model, **resources)
    before = opened.info()
    opened.compact(drop_filters=drop_filters)
    after = opened.info()
    fields = {
        "bytes_before": before["bytes"],
        "bytes": after["bytes"],
        "segments": after["segments"],
    }
    report(fields, as_json)
