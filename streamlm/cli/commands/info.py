import click

import streamlm
from streamlm.cli import options
from streamlm.cli.output import report


@click.command("info")
@options.model_argument
@options.json_option
def command(model: str, as_json: bool) -> None:
    """Describe a model.

    \b
    Example:
      streamlm info news.db --json
    """
    report(streamlm.Model(model).info(), as_json)
