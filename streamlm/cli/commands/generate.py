from typing import Any

import click

from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, report

JOB = Job.ASK


@click.command("generate")
@options.model_argument
@click.option("-n", "count", default=5, type=click.IntRange(0), help="How many sentences [5].")
@click.option("--seed", type=click.IntRange(0), help="The same seed gives the same sentences.")
@click.option("--prompt", default="", help="Words that each sentence starts with.")
@click.option("--temperature", default=1.0, help="Lower is safer; 0 takes the likeliest word [1].")
@click.option("--top-k", type=int, help="Draw from only so many of the likeliest words.")
@click.option("--max-words", default=200, help="Cut a sentence off after so many words [200].")
@options.query_options
@options.json_option
def command(model: str, count: int, seed: int | None, as_json: bool, **given: Any) -> None:
    """Sample sentences, one a line.

    \b
    Example:
      streamlm generate news.db -n 3 --seed 1 --prompt "the cat"
    """
    from numpy.random import default_rng

    sampling = options.take(given, "prompt", "temperature", "top_k", "max_words")
    opened, random = options.open_for_queries(model, **given), default_rng(seed)
    sentences = (opened.generate(random, **sampling) for _ in range(count))
    if as_json:
        report({"sentences": list(sentences)}, as_json)
    else:
        for sentence in sentences:
            print_lines([sentence])
