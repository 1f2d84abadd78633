from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from streamlm.cli import options
from streamlm.cli.columns import aligned, figure
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, report, say

if TYPE_CHECKING:
    from streamlm.comparison.standings import Comparison

JOB = Job.TUNE
_COLUMNS = {
    "perplexity": ("perplexity", ",.2f"),
    "perplexity_excluding_oov": ("without OOV", ",.2f"),
    "cross_entropy_bits": ("bits", ".4f"),
    "standard_deviation": ("sd", ".4f"),
    "t": ("t", ".2f"),
    "p_value": ("p", ".2g"),
}


@click.command("compare")
@options.model_argument
@options.paths_argument
@click.option(
    "-e",
    "--estimator",
    "estimators",
    multiple=True,
    metavar="NAME[:KEY=VALUE,...]",
    help="An estimator to rank; repeatable [all of them].",
)
@click.option("--slices", default=20, help="Cut the text into so many for the t test [20].")
@click.option("--exclude-oov", is_flag=True, help="Rank and test on known words only.")
@click.option("--pooled", is_flag=True, help="Use the pooled t test instead of the paired one.")
@click.option("--one-sided", is_flag=True, help="Test whether each is worse than the best.")
@click.option("--plot", type=click.Path(), help="Draw it in this .png, .svg or .pdf file.")
@options.force_option
@options.reading_options
@options.resource_options
@options.json_option
def command(model: str, paths: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Rank estimators on a test set, with a t test against the best.

    \b
    Example:
      streamlm compare news.db test.txt -e mkn -e katz -e witten-bell
    """
    from streamlm.comparison.plots import require_plottable
    from streamlm.comparison.standings import compare

    pooled, plot, force = options.take(given, "pooled", "plot", "force").values()
    if plot is not None:
        require_plottable(plot, force=force)
    comparison = compare(model, paths or "-", paired=not pooled, **given)
    _warn_about(comparison)
    if plot is not None:
        comparison.plot(plot, force=force)
    if as_json:
        report(asdict(comparison), as_json)
    else:
        print_lines(_table(comparison))


def _warn_about(comparison: "Comparison") -> None:
    for each in comparison.estimators:
        if each.caveat:
            say(f"warning: {each.estimator} is left out of the ranking: {each.caveat}")
    best, *others = comparison.estimators
    for each in others:
        if not each.caveat and each.perplexity_excluding_oov < best.perplexity_excluding_oov:
            say(
                f"warning: {best.estimator} leads {each.estimator} only by what it gives to "
                "unknown words; --exclude-oov ranks on known words"
            )
            return


def _table(comparison: "Comparison") -> list[str]:
    rows = [["estimator", *(heading for heading, _ in _COLUMNS.values())]]
    for each in comparison.estimators:
        figures = (figure(getattr(each, name), style) for name, (_, style) in _COLUMNS.items())
        rows.append([each.estimator, *figures])
    best = comparison.estimators[0]
    return [
        *aligned(rows),
        "",
        f"{comparison.tokens:,} tokens, {comparison.oov:,} OOV"
        f"{' (left out of bits, sd and t)' if comparison.exclude_oov else ''}; "
        f"sd and {'one-sided ' if comparison.one_sided else ''}"
        f"{'paired' if comparison.paired else 'pooled'} t test against {best.estimator} "
        f"over {len(best.slices)} slices",
    ]
