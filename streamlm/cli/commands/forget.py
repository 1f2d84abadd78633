from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.LEARN


@click.command("forget")
@options.model_argument
@options.paths_argument
@options.reading_options
@options.resource_options
@options.json_option
def command(model: str, paths: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Subtract text, as if it had never been ingested.

    \b
    Example:
      streamlm forget news.db retracted.txt
    """
    opened = streamlm.Model(model, **options.take(given, *options.RESOURCES))
    removed = opened.forget_files(paths or "-", **given)
    report({"sentences": removed.sentences, "tokens": removed.tokens}, as_json)
