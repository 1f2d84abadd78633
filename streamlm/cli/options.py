"""Arguments and options that several commands share."""

import os
from collections.abc import Callable
from typing import Any

import click

import streamlm
from streamlm.base.settings import TOKENIZERS
from streamlm.text.pieces import PUBLIC_OPTIONS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _all_of(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


class _TokenizerChoice(click.Choice):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The names are only offered. `Settings` judges the value, which may name a file."""
        return value


model_argument = click.argument("model", type=click.Path())
paths_argument = click.argument("paths", nargs=-1, type=click.Path(allow_dash=True))
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
force_option = click.option("--force", is_flag=True, help="Replace the output if it exists.")
estimator_option = click.option(
    "-e",
    "--estimator",
    metavar="NAME[:KEY=VALUE,...]",
    help="mkn, kn, katz, stupid and others. By default the model's own, which starts as mkn.",
)
tokenizer_option = click.option(
    "--tokenizer",
    type=_TokenizerChoice(TOKENIZERS),
    metavar="NAME",
    help="whitespace, words, chars, ids, sentencepiece:FILE, hf:FILE, or cc_net:FILE for "
    "SentencePiece by cc_net's recipe [the model's; whitespace].",
)
RESOURCES = ("memory", "threads")  # as `Model` takes them
resource_options = _all_of(
    click.option("--memory", default="1G", metavar="SIZE", help="Memory to stay within [1G]."),
    click.option("--threads", type=int, help="Threads to work with [one per core]."),
)
READING = PUBLIC_OPTIONS
file_reading_options = _all_of(
    click.option("--encoding", help="The text's encoding [UTF-8, or else detected]."),
    click.option(
        "--field",
        help="The field, column number or XML element to read [text]; '' forces plain text.",
    ),
    click.option("--strict", is_flag=True, help="Make bytes that do not decode an error."),
    click.option(
        "--skip-bad", is_flag=True, help="Skip and count bad records, instead of stopping."
    ),
)
reading_options = _all_of(
    file_reading_options, click.option("--table", help="Read this table of an SQLite database.")
)
CLUSTER = ("workers", "scheduler")
cluster_options = _all_of(
    click.option("--workers", type=click.IntRange(1), help="Start so many local Dask workers."),
    click.option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler."),
)
# These give `min_count`, `entropy` and `target_size`, as `Model.prune` takes them.
min_count_option = click.option(
    "--min-count", metavar="1,2,2", help="The least count to keep, by order; the last repeats."
)
pruning_options = _all_of(
    min_count_option,
    click.option("--entropy", type=float, help="Stolcke's threshold, such as 1e-7."),
    click.option("--target-size", metavar="SIZE", help="Prune by entropy down to this size."),
)
merge_counts_option = click.option(
    "--merge-counts", is_flag=True, help="Scale each weight by the model's count of the context."
)
# These give the keyword arguments of `open_for_queries`.
query_options = _all_of(
    estimator_option,
    tokenizer_option,
    click.option("--mix", multiple=True, type=click.Path(), help="Mix in this model; repeatable."),
    click.option("--weights", metavar="0.7,0.3", help="Of MODEL and of each --mix [equal]."),
    merge_counts_option,
    resource_options,
)


def take(given: dict[str, Any], *names: str) -> dict[str, Any]:
    """Move these options out of those that a command was given."""
    return {name: given.pop(name) for name in names}


def require_paths_or_text(paths: tuple[str, ...], text: str | None) -> None:
    """Other verbs take their words as an argument, so that is tried with these too."""
    if text is not None and paths:
        raise click.UsageError("give either a file or --text, not both")
    for path in paths:
        if " " in path and not (os.path.lexists(path) or "/" in path):
            raise streamlm.InputError(
                f"there is no file or folder {path}; if that is the text itself, give it as --text"
            )


def open_for_queries(
    path: str,
    mix: tuple[str, ...] = (),
    weights: str | None = None,
    merge_counts: bool = False,
    **options: Any,
) -> "streamlm.Model | streamlm.Mixture":
    if not mix and weights is None and not merge_counts:
        return streamlm.Model(path, **options)
    try:
        numbers = None if weights is None else [float(each) for each in weights.split(",")]
    except ValueError:
        raise click.UsageError(f"--weights is {weights!r}; give numbers like 0.7,0.3") from None
    return streamlm.Mixture([path, *mix], numbers, merge_counts=merge_counts, **options)
