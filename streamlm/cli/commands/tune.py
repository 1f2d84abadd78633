from dataclasses import asdict
from typing import Any

import click

import streamlm
from streamlm.cli import options
from streamlm.cli.jobs import Job
from streamlm.cli.output import report

JOB = Job.TUNE
_MOST_SHOWN = 18  # of a parameter's numbers, outside JSON


@click.command("tune")
@options.model_argument
@options.paths_argument
@options.estimator_option
@click.option("--reset", is_flag=True, help="Drop the stored parameters instead.")
@options.reading_options
@options.resource_options
@options.json_option
def command(model: str, paths: tuple[str, ...], reset: bool, as_json: bool, **given: Any) -> None:
    """Fit an estimator to held-out text, and store its parameters.

    From then on -e NAME uses them, and -e NAME:tuned=false does not. Parameters that you give
    here stay fixed.

    \b
    Example:
      streamlm tune news.db dev.txt -e mkn
    """
    if reset and paths:
        raise click.UsageError(f"--reset reads no text; leave out {paths[0]}")
    reading = options.take(given, *options.READING)
    opened = streamlm.Model(model, **given)
    if reset:
        report({"reset": opened.untune()}, as_json)
        return
    fields = asdict(opened.tune_files(paths or "-", **reading))
    if not as_json:
        fields["parameters"] = [{name: _as_in_spec(v)} for name, v in fields["parameters"].items()]
    report(fields, as_json)


def _as_in_spec(value: Any) -> str:
    if not isinstance(value, list):
        return str(value).lower()
    if len(value) > _MOST_SHOWN:
        return f"{len(value)} numbers, which --json lists"
    return "/".join(f"{each:.4g}" for each in value)
