from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.CONVERT


@click.command("export")
@options.model_argument
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(allow_dash=True),
    help="The file to write, or - for standard output. Text in .gz, .bz2, .xz, .zst is compressed.",
)
@click.option(
    "--format",
    type=click.Choice(["arpa", "counts", "sqlite", "bloom", "nemo", "quantized", "golomb"]),
    help="Probabilities, SRILM counts, a table of counts, a frozen Bloom model, ARPA for NeMo, "
    "or a compact model [by the output's suffix, else arpa].",
)
@options.estimator_option
@options.tokenizer_option
@options.pruning_options
@click.option("--order", type=int, help="Lower the order to this, before any other pruning.")
@click.option(
    "--bits",
    type=float,
    help="For bloom, the bits to spend per n-gram. For golomb, an absent n-gram is found with "
    "chance 2^-BITS [12].",
)
@click.option(
    "--quantize",
    type=int,
    metavar="BITS",
    help="Keep each probability and back-off in so many bits, from 2 to 16. Writes a quantized "
    "model, unless the format or the suffix says otherwise.",
)
@options.force_option
@options.resource_options
@options.json_option
def command(model: str, output: str, as_json: bool, **given: Any) -> None:
    """Write a model in another format, pruned on the way if asked. The model does not change.

    \b
    Example:
      streamlm export news.db -o news.arpa.gz
      streamlm export news.db -o small.arpa -e katz --entropy 1e-7
      streamlm export news.db -o rounded.db --quantize 8
      streamlm export theirs.trie -o small.arpa --order 3 --target-size 50M
    """
    if output == "-" and as_json:
        raise click.UsageError("--json and -o - would share standard output; leave one out")
    opening = options.take(given, "estimator", "tokenizer", *options.RESOURCES)
    with streamlm.Model(model, **opening) as opened:
        written = opened.export(output, **given)
    if written.get("bytes") is not None or as_json:
        report(written, as_json)
