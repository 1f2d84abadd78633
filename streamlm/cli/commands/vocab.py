import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, to_json

JOB = Job.MAINTAIN


@click.command("vocab")
@options.model_argument
@click.option(
    "--min-count",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Leave out words that were seen less often.",
)
@click.option("--size", type=click.IntRange(0), metavar="N", help="List at most so many words.")
@options.json_option
def command(model: str, min_count: int, size: int | None, as_json: bool) -> None:
    """List the words with their counts, commonest first. The list serves as a --vocab file.

    \b
    Example:
      streamlm vocab news.db --min-count 2 > words.txt
    """
    counts = streamlm.Model(model).word_counts(min_count, size)
    if as_json:
        print_lines([to_json({"words": [{"word": word, "count": n} for word, n in counts]})])
    else:
        print_lines(f"{word}\t{count}" for word, count in counts)
