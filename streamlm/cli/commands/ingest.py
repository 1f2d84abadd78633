import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.LEARN
_FIXED_READING = ("tokenizer", "lowercase", "map_numbers", "unbroken", "lines")
_FIXED_WORDS = ("vocab", "keep_listed_numbers")
_FIXED_STORAGE = ("order", "bloom", "bloom_capacity", "shards", "window")


@click.command("ingest")
@options.model_argument
@options.paths_argument
@click.option("--order", type=int, help="The longest n-gram, from 1 to 32 [5].")
@options.tokenizer_option
@click.option("--lowercase", is_flag=True, default=None, help="Fold text to lower case.")
@click.option("--map-numbers", is_flag=True, default=None, help="Make every number <num>.")
@click.option("--unbroken", is_flag=True, default=None, help="No sentence marks: one sequence.")
@click.option("--lines", is_flag=True, default=None, help="Make `words` never join lines.")
@click.option("--vocab", type=click.Path(), help="A word list; all other words become <unk>.")
@click.option(
    "--keep-listed-numbers", is_flag=True, default=None, help="Map only numbers not in --vocab."
)
@click.option("--window", metavar="500K|30d", help="Hold only the newest tokens, or days of text.")
@click.option("--bloom", is_flag=True, default=None, help="Keep first sightings in Bloom filters.")
@click.option(
    "--bloom-capacity",
    type=click.IntRange(1),
    metavar="TOKENS",
    help="How much text to size the filters for.",
)
@click.option("--follow", is_flag=True, help="Keep reading as files grow and folders gain files.")
@click.option(
    "--commit-every",
    type=float,
    metavar="SECONDS",
    help="Commit at least so often [2 with --follow].",
)
@click.option("--again", is_flag=True, help="Count files from the start, even if seen before.")
@click.option("--dedupe", is_flag=True, help="Skip lines that were seen before under --dedupe.")
@click.option("--max-size", metavar="SIZE", help="Prune as needed to stay within this size.")
@click.option(
    "--half-life", metavar="TOKENS", help="Halve old counts every so many tokens; stored."
)
@options.reading_options
@options.resource_options
@options.cluster_options
@click.option("--shards", type=click.IntRange(1), help="With Dask: a folder of so many files.")
@options.min_count_option
@options.json_option
def command(model: str, paths: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Create a model, or add text to it. The options up to --bloom-capacity are fixed at creation.

    \b
    Example:
      streamlm ingest news.db corpus.txt --order 5
      streamlm ingest news.db incoming/ --follow
    """
    from streamlm.operations.create import existing_or_new, words_of
    from streamlm.text.sources import existing_paths

    if given["shards"] and not (given["workers"] or given["scheduler"]):
        raise click.UsageError("Dask writes the shards; add --workers N or --scheduler ADDRESS")
    existing_paths(paths)
    fixed = options.take(given, *_FIXED_READING, *_FIXED_WORDS, *_FIXED_STORAGE)
    fixed = {name: value for name, value in fixed.items() if value is not None}
    if "vocab" in fixed:
        fixed["vocab"] = words_of(fixed["vocab"])
    resources, is_new = options.take(given, *options.RESOURCES), not os.path.exists(model)
    received: list[int] = []
    if given["follow"] or given["commit_every"]:
        given["stop"] = _set_by_signals(received)
    with (
        _tidy_on_sigterm() if is_new and "stop" not in given else contextlib.nullcontext(),
        contextlib.suppress(_NothingGained),
        existing_or_new(model, fixed),
        streamlm.Model(model, **resources) as opened,
    ):
        added = opened.ingest_files(paths or "-", **given)
        if is_new and signal.SIGINT in received and not added.tokens:
            raise _NothingGained
    fields = asdict(added)
    if not (given["skip_bad"] or added.skipped):
        del fields["skipped"]
    report(fields, as_json)


class _NothingGained(Exception):
    """Ctrl-C came before any text, so that the new model is to go."""


class _Terminated(BaseException):
    pass


@contextlib.contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """SIGTERM leaves the block as Ctrl-C does, and then ends the process as usual."""

    def on_signal(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        raise _Terminated

    earlier = signal.signal(signal.SIGTERM, on_signal)
    try:
        yield
    except _Terminated:
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _set_by_signals(received: list[int]) -> threading.Event:
    """The first SIGINT or SIGTERM asks for a last commit; a second one ends the process."""
    stop = threading.Event()

    def on_signal(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        received.append(number)
        # From another thread, as the interrupted one may hold the event's lock.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    return stop
