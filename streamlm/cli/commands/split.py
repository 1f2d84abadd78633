from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.TUNE


@click.command("split")
@options.paths_argument
@click.option(
    "-o", "--output", required=True, type=click.Path(), help="The folder to write the parts in."
)
@click.option(
    "--ratios", default="80,10,10", help="Percentages for train, dev and test [80,10,10]."
)
@click.option(
    "--by",
    type=click.Choice(["block", "stripe", "sentence"]),
    default="block",
    help="Cut in three, or draw runs of 100 sentences, or single ones [block].",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the random draw [0].")
@options.force_option
@options.reading_options
@options.json_option
def command(paths: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Split a corpus into train.txt, dev.txt and test.txt.

    \b
    Example:
      streamlm split corpus.txt -o parts --ratios 90,5,5 --by stripe
    """
    report(streamlm.split(paths or "-", **given), as_json)
