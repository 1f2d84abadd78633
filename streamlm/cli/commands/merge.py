from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.LEARN


@click.command("merge")
@click.argument("models", nargs=-1, required=True, type=click.Path())
@click.option("-o", "--output", required=True, type=click.Path(), help="The new model.")
@options.force_option
@options.resource_options
@options.json_option
def command(models: tuple[str, ...], output: str, as_json: bool, **others: Any) -> None:
    """Add models up to the model of all their text.

    \b
    Example:
      streamlm merge monday.db tuesday.db -o week.db
    """
    info = streamlm.Model.merge(models, output, **others).info()
    report({name: info[name] for name in ("sentences", "tokens", "ngrams", "bytes")}, as_json)
