import math
import sys
from typing import Any

import click

from streamlm.base.terminal import harmless
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, to_json

JOB = Job.ASK
_LONGEST_BAR = 24  # bits


@click.command("score")
@options.model_argument
@click.argument("path", nargs=-1, type=click.Path(allow_dash=True))
@click.option("--text", help="Score this sentence instead of a file.")
@click.option("--words", is_flag=True, help="Also give each token's score.")
@click.option("--ranks", is_flag=True, help="With those, 1 + the number of likelier words.")
@click.option("--keep-record", is_flag=True, help="Print each record as JSON, with its scores.")
@options.reading_options
@options.query_options
@options.cluster_options
@options.json_option
def command(
    model: str,
    path: tuple[str, ...],
    text: str | None,
    words: bool,
    ranks: bool,
    keep_record: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Give the log10 probability of each line, or of each record.

    \b
    Example:
      streamlm score news.db --text "the cat sat" --words
      streamlm score news.db crawl.jsonl.gz --json --keep-record
    """
    from streamlm.query.line_scores import (
        log10_probs_of_files,
        score_file,
        score_text,
        scored_pieces,
    )
    from streamlm.text.pieces import ReadOptions
    from streamlm.text.sources import display_name, list_files

    how, cluster = options.take(given, *options.READING), options.take(given, *options.CLUSTER)
    on_cluster, words = any(cluster.values()), words or ranks
    options.require_paths_or_text(path, text)
    if keep_record and (text is not None or on_cluster):
        raise click.UsageError("--keep-record does not go with --text, --workers or --scheduler")
    opened = options.open_for_queries(model, **given)
    reading = ReadOptions(**how, by_line=True, keep_records=keep_record, keep_originals=keep_record)
    files = list_files(path or "-")
    if text is not None:
        groups = score_text(opened, text, words=words, ranks=ranks)
    elif on_cluster:
        from streamlm.distributed.cluster_scores import score_on_cluster

        groups = score_on_cluster(opened, files, reading, **cluster, words=words, ranks=ranks)
    elif keep_record:
        from streamlm.cli.kept_records import KeptRecords

        for file in files:
            kept = KeptRecords(display_name(file))
            for piece, results in scored_pieces(opened, file, reading, words=words, ranks=ranks):
                print_lines(kept.lines(piece, results))
        return
    elif words or as_json:
        groups = score_file(opened, files, reading, words=words, ranks=ranks)
    else:
        for totals in log10_probs_of_files(opened, files, reading):
            print_lines(["\n".join(["%.6f"] * len(totals)) % tuple(totals.tolist())])
        return
    as_text = _as_table if words and sys.stdout.isatty() else _as_rows
    for results in groups:
        print_lines(map(to_json if as_json else as_text, results))


def _as_rows(result: dict[str, Any]) -> str:
    rows = [
        f"{w['word']}\t{w['log10_prob']:.6f}\t{w['order']}"
        + (f"\t{w['rank']}" if "rank" in w else "")
        for w in result.get("words", [])
    ]
    return "\n".join([*rows, f"{result['log10_prob']:.6f}"])


def _as_table(result: dict[str, Any]) -> str:
    """Each token's surprisal, as a figure and a bar."""
    from rich.cells import cell_len

    names = ["token", *(harmless(token["word"]) for token in result["words"])]
    width = min(max(map(cell_len, names)), 30)
    heading, *names = [name + " " * (width - cell_len(name)) for name in names]
    rows = [f"{heading}  {'log10 p':>9}  order  surprisal (bits)"]
    for name, token in zip(names, result["words"], strict=True):
        bits = 0 - token["log10_prob"] * math.log2(10)
        bar = "█" * round(min(bits, _LONGEST_BAR)) + " unknown" * token["oov"]
        bar += f" rank {token['rank']:,}" if "rank" in token else ""
        figures = f"{token['log10_prob']:9.4f}  {token['order']:5}  {bits:6.2f}"
        rows.append(f"{name}  {figures} {bar}".rstrip())
    total = f"{'total':<{width}}  {result['log10_prob']:9.4f}"
    return "\n".join([*rows, f"{total}  perplexity {result['perplexity']:,.1f}", ""])
