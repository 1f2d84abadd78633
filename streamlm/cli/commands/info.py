from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.columns import aligned, figure
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, report

JOB = Job.MAINTAIN
_ROWS_SHOWN = 10  # for each order, outside JSON


@click.command("info")
@options.model_argument
@click.option(
    "--counts-of-counts", is_flag=True, help="Show them, with Good-Turing's adjusted counts."
)
@click.option("--plot", type=click.Path(), help="Draw those in this .png, .svg or .pdf file.")
@options.force_option
@options.json_option
def command(
    model: str, counts_of_counts: bool, plot: str | None, force: bool, as_json: bool
) -> None:
    """Describe a model.

    \b
    Example:
      streamlm info news.db --json
      streamlm info news.db --counts-of-counts
    """
    opened = streamlm.Model(model)
    fields = opened.info()
    if plot is not None:
        from streamlm.comparison.plots import plot_counts_of_counts

        plot_counts_of_counts(opened.counts_of_counts(), plot, force=force)
    orders = opened.counts_of_counts() if counts_of_counts else []
    report(
        fields | {"counts_of_counts": orders} if counts_of_counts and as_json else fields, as_json
    )
    if not as_json:
        print_lines(line for entry in orders for line in _table(entry))


def _table(entry: dict[str, Any]) -> list[str]:
    rows = [["count", "n-grams", "Good-Turing", "simple Good-Turing"]]
    for each in entry["counts"][:_ROWS_SHOWN]:
        adjusted = (figure(each[name], ".3f") for name in ("good_turing", "simple_good_turing"))
        rows.append([str(each["count"]), f"{each['ngrams']:,}", *adjusted])
    if higher := entry["higher"] + sum(each["ngrams"] for each in entry["counts"][_ROWS_SHOWN:]):
        rows.append(["higher", f"{higher:,}", "-", "-"])
    return ["", f"order {entry['order']}: unseen mass {entry['unseen_mass']:.4g}", *aligned(rows)]
