from dataclasses import asdict
from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.CONVERT


@click.command("prune")
@options.model_argument
@click.option("-o", "--output", type=click.Path(), help="Write the pruned model to this file.")
@click.option("--in-place", is_flag=True, help="Prune the model itself. This cannot be undone.")
@click.option("--dry-run", is_flag=True, help="Only show what would be left.")
@options.pruning_options
@click.option("--order", type=int, help="Lower the order to this, before any other pruning.")
@options.estimator_option
@options.force_option
@options.resource_options
@options.json_option
def command(model: str, estimator: str | None, as_json: bool, **given: Any) -> None:
    """Make a model smaller, by order, by count, by entropy or to a size.

    \b
    Example:
      streamlm prune news.db --min-count 1,2,2 -o small.db
      streamlm prune news.db -e katz --target-size 50M --dry-run
    """
    with streamlm.Model(model, estimator, **options.take(given, *options.RESOURCES)) as opened:
        report(asdict(opened.prune(**given)), as_json)
