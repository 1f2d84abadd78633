"""Lists the public names, arguments, verbs and flags."""

import dataclasses
import enum
import inspect
import re
import tempfile
import tomllib
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import click

import streamlm
from streamlm.cli.main import cli
from streamlm.compat import kenlm
from streamlm.estimators.registry import estimator_classes
from tests.support import REPOSITORY

_PROTOCOLS = {"__init__", "__contains__", "__enter__", "__exit__", "__hash__", "__lt__"}
NEEDS_PYCTCDECODE = "pyctcdecode."


def surface():
    """One line for each thing that a program may rely on."""
    named = {f"streamlm.{name}": getattr(streamlm, name) for name in streamlm.__all__}
    for adapter in ["kenlm", "transformers"] + ["pyctcdecode"] * bool(find_spec("pyctcdecode")):
        module = import_module(f"streamlm.compat.{adapter}")
        named |= {f"{adapter}.{name}": getattr(module, name) for name in module.__all__}
    python = [line for name, value in named.items() for line in _of_object(name, value)]
    return sorted(
        {*python, *_of_results(), *_of_commands(), *_of_estimators(), *_of_installation()}
    )


def _of_object(name, value):
    yield name
    if not inspect.isclass(value):
        yield from _of_arguments(name, value)
    elif issubclass(value, Exception):
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-2])
    elif issubclass(value, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in value)
    elif dataclasses.is_dataclass(value) and name.startswith("streamlm."):
        # A result. Programs read these, and do not make them, so fields may be added anywhere.
        members = {*dir(value), *(field.name for field in dataclasses.fields(value))}
        yield from (f"{name}.{member}" for member in members if member[0] != "_")
    elif name == "pyctcdecode.BeamSearchDecoderCTC":  # the rest is the library's to keep
        yield from _of_arguments(f"{name}.load_from_dir", value.load_from_dir)
    else:
        for member, each in inspect.getmembers(value):
            ours = getattr(each, "__module__", None) or ""
            if member[0] != "_" or (member in _PROTOCOLS and ours.startswith("streamlm")):
                yield f"{name}.{member}"
                if ours.startswith("streamlm") and callable(each):
                    yield from _of_arguments(f"{name}.{member}", each)


def _of_arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            continue
        yield f"{name} takes {each.name}"
        if each.kind == each.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {each.name} at {place}"
        if each.default is not each.empty:
            yield f"{name} takes {each.name} = {each.default!r}"


def _of_results():
    """The fields of what calls return. Making them also uses the arguments that `**` passes on."""
    reading = {"encoding": "utf-8", "field": "", "strict": True, "skip_bad": False, "table": None}
    opening = {"estimator": "mkn", "memory": "1G", "threads": 1}
    with tempfile.TemporaryDirectory() as folder:
        (text := Path(folder, "text.txt")).write_text("a b c\nb c a\nc a b b\n")
        with streamlm.Model.create(Path(folder, "model.db"), 2, **opening) as model:
            results = {"ingest": model.ingest_files(text), "model": model, "info": model.info()}
            results |= {"evaluate": model.evaluate_files(text), "settings": model.settings}
            results["tune"] = model.tune_files(text, **reading)
            results["prune"] = model.prune(min_count="1,2", dry_run=True)
            results["export"] = model.export(Path(folder, "model.arpa"))
            results["compare"] = streamlm.compare(model.path, text, ["mkn"], **reading)
            results["compare.estimators"] = results["compare"].estimators[0]
            results["counts_of_counts"] = model.counts_of_counts(text, **reading)[0]
            results["counts_of_counts.counts"] = results["counts_of_counts"]["counts"][0]
            results["split"] = streamlm.split(text, Path(folder, "parts"), (32, 34, 34), **reading)
            results["kenlm"] = kenlm.Model(model.path, **opening)
            with streamlm.Mixture([model, model]) as mixture:
                mixture.fit_files(text, **reading)
            results |= {"mixture": mixture, "forget": model.forget_files(text, **reading)}
    for name, result in results.items():
        fields = result if isinstance(result, dict) else dir(result)
        yield from (f"result of {name} has {field}" for field in fields if field[0] != "_")


def _of_commands():
    context = click.Context(cli)
    for verb in cli.list_commands(context):
        yield f"streamlm {verb}"
        for place, each in enumerate(cli.get_command(context, verb).params):
            if isinstance(each, click.Argument):
                yield f"streamlm {verb} {each.name.upper()} at {place}"
            else:
                yield from (f"streamlm {verb} {flag}" for flag in each.opts)
                choices = getattr(each.type, "choices", ())
                yield from (f"streamlm {verb} {each.opts[0]} {choice}" for choice in choices)


def _of_estimators():
    for name, kind in estimator_classes().items():
        yield f"-e {name}"
        yield from (f"-e {name}:{f.name} = {f.default!r}" for f in dataclasses.fields(kind))


def _of_installation():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    yield from (f"extra {name}" for name in project["optional-dependencies"])
    for path in (REPOSITORY / "streamlm").rglob("*.py"):
        yield from re.findall(r'getenv\("(STREAMLM_\w+)"', path.read_text("utf-8"))
