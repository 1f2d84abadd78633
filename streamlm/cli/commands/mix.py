from typing import Any

import click

from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report, say

JOB = Job.TUNE


@click.command("mix")
@click.argument("models", nargs=-1, required=True, type=click.Path())
@click.option(
    "--dev",
    multiple=True,
    type=click.Path(allow_dash=True),
    help="Fit the weights to this held-out text; repeatable.",
)
@click.option("--weights", metavar="0.7,0.3", help="One for each model, instead of --dev [equal].")
@click.option(
    "--tie",
    type=click.Choice(["count", "average"]),
    help="Fit weights for each bin of the first model's count, or mean count, of the context.",
)
@options.merge_counts_option
@click.option(
    "-o",
    "--output",
    type=click.Path(allow_dash=True),
    help="Write the mixture as one ARPA file, or - for standard output.",
)
@options.force_option
@options.estimator_option
@options.tokenizer_option
@options.reading_options
@options.resource_options
@options.json_option
def command(models: tuple[str, ...], dev: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Fit the weights of a mixture of models, or write it as one ARPA file, or both.

    To query a mixture, give --mix and --weights to score, ppl, predict or generate.

    \b
    Example:
      streamlm mix news.db web.arpa --dev dev.txt
      streamlm mix news.db web.arpa --weights 0.7,0.3 -o mixed.arpa
    """
    from pathlib import Path

    from streamlm.mixture.mixture import Mixture, require_mixture_output

    weights, output, force = options.take(given, "weights", "output", "force").values()
    if len(models) < 2:
        raise click.UsageError(f"{models[0]} is only one model; give two or more")
    if dev and weights is not None:
        raise click.UsageError("--dev would replace --weights; give one of them")
    if given["tie"] and not dev:
        raise click.UsageError("--tie needs --dev, to fit each bin's weights to")
    if not dev and output is None:
        raise click.UsageError("give --dev to fit the weights, or -o to write an ARPA file")
    if output == "-" and as_json:
        raise click.UsageError("--json and -o - would share standard output; leave one out")
    reading = options.take(given, *options.READING)
    mixture = options.open_for_queries(models[0], models[1:], weights, **given)
    assert isinstance(mixture, Mixture)
    if output is not None:
        require_mixture_output(mixture, Path(output), force)
    if dev:
        mixture.fit_files(dev, **reading)
    written = {} if output is None else mixture.export(output, force=force)
    if as_json and mixture.bin_weights:
        written["bin_weights"] = mixture.bin_weights
    as_option = ",".join(f"{weight:.4g}" for weight in mixture.weights)
    if output == "-":
        say(f"weights {as_option}")
    else:
        report({"weights": mixture.weights if as_json else as_option, **written}, as_json)
