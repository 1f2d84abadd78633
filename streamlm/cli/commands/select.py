from dataclasses import asdict
from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.FILTER


@click.command("select")
@options.model_argument
@options.paths_argument
@click.option(
    "-o",
    "--output",
    default="-",
    type=click.Path(allow_dash=True),
    help="A file, compressed as its name says, or a folder [standard output].",
)
@click.option("--rejected", type=click.Path(allow_dash=True), help="Write the other records here.")
@click.option("--keep", metavar="25%", help="Keep this share: the records that rank best.")
@click.option("--max-perplexity", type=float, metavar="X", help="Keep records up to this.")
@click.option("--min-perplexity", type=float, metavar="X", help="Keep records from this on.")
@click.option(
    "--against",
    metavar="GENERAL",
    type=click.Path(),
    help="Rank by the difference in cross-entropy from this model of general text.",
)
@click.option("--max-difference", type=float, metavar="BITS", help="Bound that, for each token.")
@click.option(
    "--max-overlap",
    metavar="SHARE",
    help="Drop records with more than this share of n-grams that the model has seen, such as 0.",
)
@click.option("--n", type=int, help="The words in an n-gram, for --max-overlap [the order].")
@click.option("--plot", type=click.Path(), help="Draw the distribution in a .png, .svg or .pdf.")
@options.force_option
@options.file_reading_options
@options.tokenizer_option
@options.estimator_option
@options.resource_options
@options.cluster_options
@options.json_option
def command(model: str, paths: tuple[str, ...], output: str, as_json: bool, **given: Any) -> None:
    """Copy the lines or records that pass, by perplexity or by overlap.

    They come out byte for byte and in order. The report goes to stderr if they go to stdout.

    \b
    Example:
      streamlm select good.db crawl.jsonl.gz --keep 25% -o best.jsonl.gz
      streamlm select medical.db crawl/ --against web.db --keep 10% -o medical/
      streamlm select tests.db train.txt --max-overlap 0 > clean.txt
    """
    opening = options.take(given, "estimator", "tokenizer", *options.RESOURCES)
    with streamlm.Model(model, **opening) as opened:
        selected = opened.select(paths or "-", output, **given)
    fields = asdict(selected)
    if not as_json:  # the cut-off has all its digits, so that it can be given as a bound
        fields["cutoff"] = None if selected.cutoff is None else repr(selected.cutoff)
        fields["skipped_files"] = selected.skipped_files or None
    report(fields, as_json, aside="-" in (output, given["rejected"]))
