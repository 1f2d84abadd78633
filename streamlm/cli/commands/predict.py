from typing import Any

import click

from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, report

JOB = Job.ASK


@click.command("predict")
@options.model_argument
@click.argument("context")
@click.option("-k", default=10, help="How many words to give [10].")
@click.option("--prefix", default="", help="Only words that start like this, for autocomplete.")
@click.option("--words-only", is_flag=True, help="Leave out </s> and <unk>.")
@options.query_options
@options.json_option
def command(model: str, context: str, as_json: bool, **given: Any) -> None:
    """List the likeliest next words. Begin CONTEXT with <s> to be at a sentence's start.

    \b
    Example:
      streamlm predict news.db "<s> the cat" -k 5 --prefix s
    """
    choice = options.take(given, "k", "prefix", "words_only")
    best = options.open_for_queries(model, **given).predict(context, **choice)
    if as_json:
        report({"predictions": [{"word": word, "log10_prob": p} for word, p in best]}, as_json)
    else:
        print_lines(f"{word}\t{log10_prob:.6f}" for word, log10_prob in best)
