from typing import TYPE_CHECKING, Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, say

if TYPE_CHECKING:
    from streamlm.filtering.overlap import OverlapCounter

JOB = Job.FILTER


@click.command("overlap")
@options.model_argument
@options.paths_argument
@click.option("--n", type=int, help="The words in an n-gram [the model's order].")
@click.option("--text", help="Ask about this text instead of a file.")
@options.reading_options
@options.tokenizer_option
@options.resource_options
@options.json_option
def command(
    model: str, paths: tuple[str, ...], n: int | None, text: str | None, as_json: bool, **given: Any
) -> None:
    """Count the n-grams of each line or record that the model has seen.

    Each gets three numbers: its n-grams, those seen, and the most words in a row that those cover.
    The totals go to stderr.

    \b
    Example:
      streamlm overlap train.db benchmark.jsonl --field question --n 13 --json
    """
    from streamlm.filtering.overlap import COLUMNS, OverlapCounter
    from streamlm.text.pieces import ReadOptions
    from streamlm.text.sources import list_files
    from streamlm.text.tokenizers import canonical_texts

    reading = ReadOptions(**options.take(given, *options.READING))
    options.require_paths_or_text(paths, text)
    opened = streamlm.Model(model, **given)
    counter = OverlapCounter(opened, n)
    counter.warn_of_misses()
    if text is None:
        groups = counter.of_files(list_files(paths or "-"), reading)
    else:
        groups = counter.of_texts(canonical_texts([text], opened.settings, one_line_each=True))
    fields = [f'"{name}": %d' for name in COLUMNS]
    fields.append(f'"false_positive_rate": {counter.false_positive_rate:.3g}')
    line = f"{{{', '.join(fields)}}}" if as_json else "\t".join(["%d"] * len(COLUMNS))
    for rows in groups:
        print_lines(["\n".join([line] * len(rows)) % tuple(rows.ravel().tolist())])
    say(_totals(counter))


def _totals(counter: "OverlapCounter") -> str:
    share = f" ({counter.seen / counter.ngrams:.2%})" if counter.ngrams else ""
    totals = f"the model has seen {counter.seen:,} of {counter.ngrams:,} {counter.n}-grams{share}"
    if not counter.false_positive_rate:
        return totals
    return (
        f"{totals}; the expected false share of those is {counter.expected_false_share:.2g}, from "
        f"Bloom filters with a false-positive rate of {counter.false_positive_rate:.2g}"
    )
