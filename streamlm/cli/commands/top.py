import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, to_json

JOB = Job.ASK


@click.command("top")
@options.model_argument
@click.option("--order", type=int, help="The number of words in each n-gram [2].")
@click.option("-k", default=20, help="How many to list [20].")
@options.json_option
def command(model: str, order: int | None, k: int, as_json: bool) -> None:
    """List the commonest n-grams, with their counts.

    \b
    Example:
      streamlm top news.db --order 3 -k 10
    """
    best = streamlm.Model(model).top(order, k)
    if as_json:
        print_lines([to_json({"ngrams": [{"ngram": ngram, "count": n} for ngram, n in best]})])
    else:
        print_lines(f"{ngram}\t{count}" for ngram, count in best)
