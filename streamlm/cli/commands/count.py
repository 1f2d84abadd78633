import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, report, to_json

JOB = Job.ASK


@click.command("count")
@options.model_argument
@click.argument("ngram", nargs=-1, required=True)
@click.option(
    "-e", "--estimator", metavar="NAME[:KEY=VALUE,...]", help="Also give its adjusted count."
)
@options.json_option
def command(model: str, ngram: tuple[str, ...], estimator: str | None, as_json: bool) -> None:
    """Say how often an n-gram was seen.

    \b
    Example:
      streamlm count news.db "the cat"
    """
    opened, words = streamlm.Model(model, estimator), " ".join(ngram)
    count = opened.count(words)
    if estimator is not None:
        adjusted = opened.adjusted_count(words)
        ratio = adjusted / count if count else None
        report({"count": count, "adjusted_count": adjusted, "ratio": ratio}, as_json)
        return
    print_lines([to_json({"count": count} if as_json else count)])
