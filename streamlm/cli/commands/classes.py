import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import print_lines, to_json

JOB = Job.TUNE


@click.command("classes")
@options.model_argument
@click.option("--size", type=int, metavar="N", help="So many classes: 50, 150 or 500 [500].")
@options.json_option
def command(model: str, size: int | None, as_json: bool) -> None:
    """List the words by the classes that `tune` learned.

    Each line has a word and its class's number. The list serves as the FILE of -e class:map=FILE.

    \b
    Example:
      streamlm classes news.db --size 150 > classes.tsv
    """
    classes = streamlm.Model(model).classes(size)
    if as_json:
        print_lines([to_json({"classes": classes})])
    else:
        print_lines(f"{word}\t{n}" for n, words in enumerate(classes, 1) for word in words)
