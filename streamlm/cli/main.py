"""The `streamlm` program: finds the verb, and turns errors into messages and exit codes."""

import atexit
import contextlib
import gc
import io
import logging
import os
import pkgutil
import re
import sys
import warnings
from importlib import import_module
from types import ModuleType

import click

import streamlm
from streamlm.base import hooks, progress
from streamlm.cli import commands
from streamlm.cli.jobs import Job
from streamlm.cli.output import say
from streamlm.cli.progress_display import ProgressDisplay

_KNOWN_ELSEWHERE_AS = {"train": "ingest", "build": "ingest", "query": "score", "filter": "select"}
_FLAGS_OF_LMPLZ = {"-o": "--order", "-S": "--memory", "--limit_vocab_file": "--vocab"}


class _Verbs(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(each.name.rstrip("_") for each in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return _module_of(cmd_name).command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        verbs, typed = self.list_commands(ctx), args[0]
        if typed not in verbs and not (typed.startswith("-") or ctx.resilient_parsing):
            ctx.fail(f"No such command {typed!r}.{_suggestion(args, verbs)}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        modules = {verb: _module_of(verb) for verb in self.list_commands(ctx)}
        width = max(map(len, modules))
        for job in Job:
            rows = [
                (verb.ljust(width), module.command.get_short_help_str(limit=200))
                for verb, module in modules.items()
                if getattr(module, "JOB", Job.OTHER) is job
            ]
            if rows:
                with formatter.section(job):
                    formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> None:
        # Click would exit with 1, but a reader that has seen enough is no failure.
        with contextlib.suppress(BrokenPipeError):
            try:
                super().invoke(ctx)
            except click.NoSuchOption as error:
                meant = _FLAGS_OF_LMPLZ.get(error.option_name)
                if not (meant and ctx.invoked_subcommand == "ingest"):
                    raise
                hint = f"No such option {error.option_name!r}. Did you mean {meant!r}?"
                raise click.UsageError(hint, error.ctx) from None


def _module_of(verb: str) -> ModuleType:
    return import_module(f"{commands.__name__}.{'import_' if verb == 'import' else verb}")


def _suggestion(arguments: list[str], verbs: list[str]) -> str:
    """A verb that came second, one that is spelled alike, or one whose summary has the word."""
    from difflib import get_close_matches

    typed = arguments[0].lower()
    if os.path.exists(arguments[0]) and arguments[1:] and arguments[1] in verbs:
        return f" The verb goes first: streamlm {arguments[1]} {arguments[0]} ..."
    if typed == "help":
        return ""  # Click adds how to get it
    meant = [_KNOWN_ELSEWHERE_AS[typed]] if typed in _KNOWN_ELSEWHERE_AS else []
    meant = meant or get_close_matches(typed, verbs, n=2)
    meant = meant or [
        verb
        for verb in verbs
        if typed in re.findall(r"\w{4,}", _module_of(verb).command.get_short_help_str(200).lower())
    ]
    return f" Did you mean {' or '.join(map(repr, meant[:3]))}?" if meant else ""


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


def _restart_in_utf8_if_needed() -> None:
    """In an ASCII locale, other bytes in the arguments are taken as UTF-8. Only UTF-8 mode makes
    words and file names alike of them, and Python can enter it only as it starts.
    """
    given = sys.argv[1:]
    if sys.getfilesystemencoding() != "ascii" or "".join(given).isascii():
        return
    restarted = sys.orig_argv[1:3] == ["-X", "utf8"]
    if sys.executable and sys.orig_argv[-len(given) :] == given and not restarted:
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def _compile_ahead() -> None:
    from streamlm.operations.compile import compile_ahead

    compile_ahead(at_a_terminal=sys.stderr.isatty())


def main() -> None:
    _restart_in_utf8_if_needed()
    atexit.register(gc.freeze)  # Python's last collections would add a tenth of a second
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
    hooks.before_compiling.append(_compile_ahead)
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
