"""What ARPA files must be like for NVIDIA NeMo, whose loader reads each token as one character."""

from pathlib import Path

import numpy as np

from streamlm.base.errors import ModelError, UsageError, warn
from streamlm.base.ids import FIRST_WORD, UNK
from streamlm.base.settings import Settings
from streamlm.text.subwords import subwords_of
from streamlm.text.subwords.numbered import NO_ID, NumberedTokens

_OFFSET = 100
_SURROGATES, _CHARACTERS = range(0xD800, 0xE000), 0x110000


def tokens_for_nemo(path: Path, settings: Settings) -> NumberedTokens:
    if tokens := subwords_of(settings):
        return tokens
    raise UsageError(
        f"the nemo format needs a tokenizer's ids, and {path} splits text by {settings.tokenizer}; "
        "use a model made with --tokenizer sentencepiece:FILE, hf:FILE or ids, or give that "
        "option for an ARPA file or a trie"
    )


def nemo_names(names: np.ndarray, tokens: NumberedTokens) -> np.ndarray:
    """The words by id, each ordinary one spelled as chr(100 + its id in the tokeniser)."""
    ordinary = FIRST_WORD + np.flatnonzero(names[FIRST_WORD:] != "")
    ids = tokens.ids_of(names[ordinary].tolist())
    if (ids == NO_ID).any():
        raise ModelError(
            f"the model's word {names[ordinary[ids.argmin()]]!r} is no token of the tokenizer; "
            "give the tokenizer that the model was built with"
        )
    codes = ids + _OFFSET
    impossible = (codes >= _CHARACTERS) | (codes >= _SURROGATES.start) & (codes < _SURROGATES.stop)
    if impossible.any():
        raise ModelError(
            f"NeMo spells the id {ids[impossible][0]} as chr({codes[impossible][0]}), which UTF-8 "
            f"cannot hold; use a tokenizer of at most {_SURROGATES.start - _OFFSET:,} tokens"
        )
    spelled = names.copy()
    spelled[ordinary] = list(map(chr, codes.tolist()))
    return spelled


def suits_nemo(ngrams: np.ndarray) -> np.ndarray:
    """bool, for rows of ids above the unigrams."""
    return (ngrams != UNK).all(axis=1)


def warn_if_left_out(ngrams: int) -> None:
    if ngrams:
        warn(f"left out {ngrams:,} n-gram(s) with <unk>, which NeMo takes only as a unigram")
