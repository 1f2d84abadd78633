"""New models, and the settings that an existing one must agree with."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from streamlm.ageing.options import Span, parse_window, set_half_life, set_window
from streamlm.base.errors import ModelError, StreamlmError, UsageError
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.store.features import Shards
from streamlm.store.lexicon import Lexicon
from streamlm.store.replacement import is_vacant
from streamlm.store.snapshot import MANIFEST, Snapshot, main_file, read_model
from streamlm.store.writer import new_model, write_model
from streamlm.text.listed_numbers import NUMBER, keeping_numbers
from streamlm.text.objects import as_line, items_of
from streamlm.text.sources import PathLike
from streamlm.text.subwords import chosen_tokenizer
from streamlm.text.tokenizers import context_words


def create_model(
    path: Path,
    *,
    vocab: Iterable[str] | PathLike | None = None,
    keep_listed_numbers: bool = False,
    bloom: bool = False,
    bloom_capacity: int | None = None,
    shards: int | None = None,
    half_life: Span | None = None,
    window: Span | None = None,
    **fixed: Any,
) -> None:
    fixed["tokenizer"] = chosen_tokenizer(fixed.get("tokenizer", Settings.tokenizer))
    settings = Settings(**fixed, closed_vocabulary=vocab is not None)
    bloom_capacity, shards = _whole("bloom_capacity", bloom_capacity), _whole("shards", shards)
    words = None if vocab is None else words_of(vocab)
    if keep_listed_numbers:
        settings, words = keeping_numbers(settings, words), [*(words or ()), NUMBER]
    if path.is_file() and not is_vacant(path):
        raise ModelError(
            f"{path} already exists; to add to it, open it with Model({str(path)!r}); "
            "to start anew, delete it or choose another name"
        )
    if shards is not None:
        if shards < 1 or bloom or bloom_capacity:
            raise UsageError(f"shards is {shards}; give 1 or more, and no Bloom tier with them")
        if half_life or window:
            raise UsageError("shards cannot have a half-life or a window; leave one of them out")
        if path.exists() and not (path.is_dir() and not any(path.iterdir())):
            raise UsageError(f"{path} already exists; a sharded model needs a new or empty folder")
        path.mkdir(exist_ok=True)
        path /= MANIFEST
    with new_model(path, settings, Resources.of()) as writer, writer.transaction() as transaction:
        if words is not None:
            transaction.update_words(_numbered(words, writer))
        if bloom or bloom_capacity:
            from streamlm.bloom.tier.lifecycle import new_tier

            transaction.set_tier(new_tier(writer, bloom_capacity))
        if shards is not None:
            transaction.set_shards(Shards(shards))
        if window is not None:
            set_window(transaction, window)
        if half_life is not None:
            set_half_life(transaction, half_life)


def _whole(name: str, number: Any) -> int | None:
    """NumPy's integers serve too, and so does 1e6."""
    if number is None:
        return None
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if int(number) == number:
            return int(number)
    raise UsageError(f"{name} is {number!r}; give a whole number")


def words_of(vocab: Iterable[str] | PathLike) -> list[str]:
    """The words of a vocabulary file, or of a collection; the keys of a dict are words."""
    if isinstance(vocab, str | os.PathLike):
        from streamlm.text.vocabularies import read_vocabulary

        return read_vocabulary(os.fspath(vocab))
    items: Iterable[Any] = vocab if isinstance(vocab, Mapping) else items_of(vocab)
    return [word for word in items if isinstance(word, str | int) or as_line(word) != ""]


@contextlib.contextmanager
def existing_or_new(name: str, fixed: dict[str, Any]) -> Iterator[None]:
    """See that the model exists with these settings. A new one that gains nothing, because the
    block fails or is interrupted, is removed: the command may then be tried with other settings.
    """
    path = Path(name)
    if not (is_vacant(main_file(path)) or ("shards" in fixed and main_file(path).is_dir())):
        with read_model(path) as snapshot:
            _require_settings(snapshot, **fixed)
        yield
        return
    create_model(path, **fixed)
    try:
        yield
    except BaseException:
        with (
            contextlib.suppress(StreamlmError, OSError),
            write_model(path, Resources.of()) as writer,
        ):
            if not writer.state.tokens:
                writer.close()
                (shutil.rmtree if path.is_dir() else os.remove)(path)
        raise


def _require_settings(snapshot: Snapshot, **fixed: Any) -> None:
    others = ("vocab", "bloom", "bloom_capacity", "shards", "window")
    vocab, bloom, bloom_capacity, shards, window = (fixed.pop(name, None) for name in others)
    state = snapshot.state
    fixed["tokenizer"] = fixed.get("tokenizer") and chosen_tokenizer(fixed["tokenizer"])
    if fixed.pop("keep_listed_numbers", None) and (vocab or not state.settings.kept_numbers):
        fixed["kept_numbers"] = keeping_numbers(state.settings, vocab).kept_numbers
        vocab = [*vocab, NUMBER]
    elif vocab and state.settings.kept_numbers:
        vocab = [*vocab, NUMBER]
    state.settings.require(snapshot.path, **fixed)
    contradicted = None
    if (bloom or bloom_capacity) and not state.tier:
        contradicted = "without a Bloom tier (or has dropped it)"
    elif bloom_capacity and bloom_capacity != (had := state.tier and state.tier.expected_tokens):
        contradicted = f"with a Bloom capacity of {had:,}" if had else "without a Bloom capacity"
    elif shards and shards != (count := state.shards.count if state.shards else "no"):
        contradicted = f"with {count} shards"
    elif window and parse_window(window).length != (length := state.window and state.window.length):
        contradicted = f"with a window of {length}" if length else "without a window"
    elif vocab is not None:
        words = list(vocab)
        same = not _numbered(words, snapshot) and len(set(_ids(words, snapshot))) == state.words
        if not (same and state.settings.closed_vocabulary):
            contradicted = "with another vocabulary"
    if contradicted:
        raise UsageError(
            f"{snapshot.path} was created {contradicted}; leave the option out, or start anew"
        )


def _numbered(vocab: Iterable[str], snapshot: Snapshot) -> dict[bytes, int]:
    """New ids for those of the words that the model lacks."""
    lexicon = Lexicon(snapshot.words, Resources.of().memory, growing=True)
    lexicon.ids_of(context_words(list(vocab), snapshot.state.settings))
    return lexicon.added


def _ids(vocab: list[str], snapshot: Snapshot) -> Iterable[int]:
    return snapshot.words.find(context_words(vocab, snapshot.state.settings)).values()
