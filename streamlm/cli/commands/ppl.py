from typing import Any

import click

from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report, say

JOB = Job.ASK
_SUSPICIOUS_OOV_RATE = 0.2
_FIELDS = (
    "perplexity",
    "perplexity_excluding_oov",
    "cross_entropy_bits",
    "log10_prob",
    "sentences",
    "tokens",
    "oov",
    "matched_orders",
    "caveat",
)


@click.command("ppl")
@options.model_argument
@options.paths_argument
@options.reading_options
@options.query_options
@options.cluster_options
@options.json_option
def command(model: str, paths: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Give the perplexity of a test set.

    \b
    Example:
      streamlm ppl news.db test.txt -e katz
    """
    reading, cluster = options.take(given, *options.READING), options.take(given, *options.CLUSTER)
    opened = options.open_for_queries(model, **given)
    if any(cluster.values()):
        from streamlm.distributed.cluster_scores import evaluate_on_cluster
        from streamlm.text.pieces import ReadOptions

        result = evaluate_on_cluster(opened, paths or ["-"], ReadOptions(**reading), **cluster)
    else:
        result = opened.evaluate_files(paths or "-", **reading)
    if result.caveat:
        say(f"warning: this is not a true perplexity: {result.caveat}")
    if result.oov > _SUSPICIOUS_OOV_RATE * result.tokens:
        say(
            f"warning: high OOV rate: {result.oov / result.tokens:.0%} of the tokens are unknown "
            "to the model; check that the text is cased and tokenised like its training text"
        )
    report({name: getattr(result, name) for name in _FIELDS}, as_json)
