import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, to_json

JOB = Job.ASK


@click.command("count")
@options.model_argument
@click.argument("ngram", nargs=-1, required=True)
@options.json_option
def command(model: str, ngram: tuple[str, ...], as_json: bool) -> None:
    """Say how often an n-gram was seen.

    \b
    Example:
      streamlm count news.db "the cat"
    """
    count = streamlm.Model(model).count(" ".join(ngram))
    print_lines([to_json({"count": count} if as_json else count)])
