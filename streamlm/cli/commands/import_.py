from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.CONVERT
_REPORTED = ("kind", "order", "vocabulary", "ngrams", "bytes", "exact", "estimator")


@click.command("import")
@options.model_argument
@options.paths_argument
@click.option("--order", type=int, help="Leave out n-grams longer than this [keep all].")
@click.option("--years", metavar="1950-2019", help="Of Google Books files: the years to sum [all].")
@click.option("--encoding", help="The words' encoding [UTF-8, or else detected].")
@options.force_option
@options.resource_options
@options.json_option
def command(model: str, paths: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Create a model from ARPA, a KenLM trie, count files, Web1T or Google Books Ngrams.

    Counts give a model like any other. ARPA and tries give a frozen one, which takes no more text.

    \b
    Example:
      streamlm import frozen.db lm.arpa.gz
      streamlm import web.db web1t/ --order 3
      streamlm import books.db 1-00000-of-00001.gz --years 1950-2019
    """
    with streamlm.Model.import_files(model, paths or "-", **given) as imported:
        info = imported.info()
    report({name: info[name] for name in _REPORTED}, as_json)
