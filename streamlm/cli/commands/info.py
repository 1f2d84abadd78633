from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.columns import aligned, figure
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, report

JOB = Job.MAINTAIN
_ROWS_SHOWN = 10  # for each order, outside JSON
_COLUMNS = {
    "count": "count",
    "ngrams": "n-grams",
    "held_out": "held-out",
    "empirical": "empirical",
    "laplace": "Laplace",
    "deleted": "deleted",
    "good_turing": "Good-Turing",
    "simple_good_turing": "simple Good-Turing",
}


@click.command("info")
@options.model_argument
@click.option(
    "--counts-of-counts", is_flag=True, help="Show them, with Good-Turing's adjusted counts."
)
@click.option("--held-out", type=click.Path(allow_dash=True), help="Check those against this text.")
@click.option("--plot", type=click.Path(), help="Draw those in this .png, .svg or .pdf file.")
@options.force_option
@options.reading_options
@options.json_option
def command(
    model: str,
    counts_of_counts: bool,
    held_out: str | None,
    plot: str | None,
    force: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Describe a model.

    \b
    Example:
      streamlm info news.db --json
      streamlm info news.db --counts-of-counts
    """
    opened = streamlm.Model(model)
    fields, counts_of_counts = opened.info(), counts_of_counts or held_out is not None
    orders = opened.counts_of_counts(held_out, **reading) if counts_of_counts else []
    if plot is not None:
        from streamlm.comparison.plots import plot_counts_of_counts

        plot_counts_of_counts(opened.counts_of_counts(), plot, force=force)
    report(
        fields | {"counts_of_counts": orders} if counts_of_counts and as_json else fields, as_json
    )
    if not as_json:
        print_lines(line for entry in orders for line in _table(entry))


def _table(entry: dict[str, Any]) -> list[str]:
    shown, others = entry["counts"][:_ROWS_SHOWN], entry["counts"][_ROWS_SHOWN:]
    names = [name for name in _COLUMNS if name in shown[0]] if shown else ["count", "ngrams"]
    rows = [[_COLUMNS[name] for name in names]]
    rows += [[_cell(each[name]) for name in names] for each in shown]
    if higher := entry["higher"] + sum(each["ngrams"] for each in others):
        rows.append(["higher", f"{higher:,}", *"-" * (len(names) - 2)])
    return ["", f"order {entry['order']}: unseen mass {entry['unseen_mass']:.4g}", *aligned(rows)]


def _cell(value: float | None) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return figure(value, ".3g" if value and value < 0.01 else ".3f")
