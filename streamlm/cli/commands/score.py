from typing import Any

import click

from streamlm.cli import options
from streamlm.cli.output import print_lines, to_json


@click.command("score")
@options.model_argument
@click.argument("path", required=False, type=click.Path(allow_dash=True))
@click.option("--text", help="Score this sentence instead of a file.")
@click.option("--words", is_flag=True, help="Also give each token's score.")
@options.reading_options
@options.query_options
@options.cluster_options
@options.json_option
def command(
    model: str,
    path: str | None,
    text: str | None,
    words: bool,
    encoding: str | None,
    field: str | None,
    strict: bool,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **opening: Any,
) -> None:
    """Give the log10 probability of each line.

    \b
    Example:
      streamlm score news.db --text "the cat sat" --words
    """
    from streamlm.evaluation.lines import score_file, score_text
    from streamlm.text.reading import ReadOptions

    if text is not None and path is not None:
        raise click.UsageError("give either a file or --text, not both")
    opened = options.open_for_queries(model, **opening)
    reading = ReadOptions(encoding, field, strict)
    if text is not None:
        groups = score_text(opened, text, words=words)
    elif workers or scheduler:
        from streamlm.distributed.scoring import score_on_cluster

        groups = score_on_cluster(opened, path or "-", reading, workers, scheduler, words=words)
    else:
        groups = score_file(opened, path or "-", reading, words=words)
    for results in groups:
        print_lines(map(to_json if as_json else _as_text, results))


def _as_text(result: dict[str, Any]) -> str:
    rows = [f"{w['word']}\t{w['log10_prob']:.6f}\t{w['order']}" for w in result.get("words", [])]
    return "\n".join([*rows, f"{result['log10_prob']:.6f}"])
