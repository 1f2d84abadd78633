"""The numbers that a model's vocabulary lists, and that `map_numbers` then leaves as they are."""

from collections.abc import Iterable
from dataclasses import replace

from streamlm.base.errors import UsageError
from streamlm.base.settings import Settings
from streamlm.text.tokenizers import context_words

NUMBER = "<num>"


def keeping_numbers(settings: Settings, vocab: Iterable[str] | None) -> Settings:
    if vocab is None or not settings.map_numbers or settings.tokenizer == "chars":
        raise UsageError(
            "keep-listed-numbers needs map-numbers, a vocab that lists them, and a tokenizer of "
            "words; give those too, or leave it out"
        )
    words = list(vocab)
    written = context_words(words, replace(settings, map_numbers=False))
    mapped = context_words(words, replace(settings, kept_numbers=None))
    numbers = {word for word, other in zip(written, mapped, strict=True) if word != other}
    return replace(settings, kept_numbers=b" ".join(sorted(numbers)).decode() or None)
