"""The `streamlm` program: finds the verb, and turns errors into messages and exit codes."""

import contextlib
import io
import logging
import os
import pkgutil
import sys
import warnings
from importlib import import_module

import click

import streamlm
from streamlm.base import progress
from streamlm.cli import commands
from streamlm.cli.output import say
from streamlm.cli.progress_display import ProgressDisplay


class _Verbs(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(each.name.rstrip("_") for each in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        module = "import_" if cmd_name == "import" else cmd_name
        return import_module(f"{commands.__name__}.{module}").command

    def invoke(self, ctx: click.Context) -> None:
        # Click would exit with 1, but a reader that has seen enough is no failure.
        with contextlib.suppress(BrokenPipeError):
            super().invoke(ctx)


@click.group(cls=_Verbs, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(streamlm.__version__, prog_name="streamlm")
def cli() -> None:
    """An n-gram language model that never stops learning. All scores are log10.

    \b
    Example:
      streamlm ingest news.db corpus.txt
      streamlm score news.db --text "the cat sat"
    """


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def main() -> None:
    # streamlm does no linear algebra worth a thread pool, and starting one slows every command.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    warnings.simplefilter("always", streamlm.StreamlmWarning)
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    logger = logging.getLogger("streamlm")
    logger.addHandler(_Notices())
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with ProgressDisplay() as display, progress.watched_by(display):
            try:
                cli(prog_name="streamlm")
            finally:
                sys.stdout.flush()
    except streamlm.StreamlmError as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, streamlm.UsageError) else 1)
    except MemoryError:
        say("error: out of memory; give a smaller --memory, so that less is held at once")
        sys.exit(1)
    except OSError as error:
        # What is still buffered cannot be written either, and Python would try again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            say(f"error: {error.filename or 'output'}: {error.strerror or error}")
            sys.exit(1)
