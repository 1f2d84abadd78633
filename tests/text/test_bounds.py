"""Awkward and random bytes through every kernel that reads text. CI runs it with bounds checks."""

import random

import numpy as np
import pytest

from streamlm.base.ids import BOS, EOS, FIRST_WORD, GAP, UNK
from streamlm.base.settings import Settings
from streamlm.filtering import overlap
from streamlm.text import segmenter
from streamlm.text.canonical import Tokenizer
from streamlm.text.subwords import chosen_tokenizer, subwords_of
from tests.subword_support import subword_tokenizer
from tests.text.streams import pieces_of, read

pytestmark = pytest.mark.filterwarnings("ignore::streamlm.StreamlmWarning")

# After each of these a kernel looks ahead or back, or writes more than it has read.
AWKWARD = [
    *"aAI1.,:'-\"<?…。»“’·\n\r\0 \xa0▁é中אß\u0301\u200d\xad\ufeff🇫👩\U000e0067\U0010ffff",
    *("<s>", "</s", "</s>", "<unk", "<num>", "Mr", "etc", "eightlet", "\n\n"),
]
NO_UTF8 = [b"\x80", b"\xc3", b"\xe4\xb8", b"\xf0\x9f\x87", b"\xed\xa0\x80", b"\xf7\xbf\xbf\xbf"]
PAIRS = [first + second for first in AWKWARD for second in ["", *AWKWARD]]
OWN_RULES = pytest.mark.parametrize(
    "settings",
    [
        Settings(tokenizer=name, rules=rules, unbroken=unbroken)
        for name in ("words", "chars")
        for rules, unbroken in ((1, False), (2, False), (2, True))
    ],
    ids=lambda each: f"{each.tokenizer}-{each.rules}-{each.unbroken}",
)


def random_bytes(seed):
    choices = random.Random(seed)
    parts = [each.encode() for each in AWKWARD] + NO_UTF8
    return b"a" + b"".join(choices.choices(parts, k=choices.randrange(60)))


@OWN_RULES
def test_a_text_may_end_with_anything(settings):
    """Even without a line end, as a part of a very long line does."""
    for text in PAIRS:
        unended = Tokenizer(settings, by_line=False).lines(text.encode(), final=False)[0]
        ended = Tokenizer(settings, by_line=False).lines(f"{text}\n".encode(), final=True)[0]
        assert ended.decode().split()[: len(unended.split())] == unended.decode().split()


@OWN_RULES
def test_no_text_outgrows_its_room(settings):
    for text in PAIRS:
        line = Tokenizer(settings, by_line=False).items([text * 40])
        assert line.count(b"\n") == 1 and len(line) <= segmenter.GROWTH * len(text.encode()) * 40


@OWN_RULES
def test_a_line_may_end_where_a_wrapped_one_would(settings):
    for size in range(segmenter.WRAPPED_BYTES - 9, segmenter.WRAPPED_BYTES + 2):
        text = Tokenizer(settings, by_line=False).lines(b"b\n" + b"a" * size, final=False)[0]
        assert text.count(b"a") == size


@OWN_RULES
def test_broken_utf8_is_mended_before_any_kernel(settings):
    options = {"encoding": "utf-8", "field": ""}
    for data in map(random_bytes, range(40)):
        mended = read(data.decode(errors="replace"), settings, **options)
        assert read(data, settings, step=5, **options) == mended


@pytest.mark.parametrize("library", ["sentencepiece", "hf"])
def test_every_piece_is_spelled_whole(library, tmp_path):
    spec, encode = subword_tokenizer(library, tmp_path)
    settings = Settings(tokenizer=chosen_tokenizer(spec))
    words_of = subwords_of(settings).words_of
    for text in ["", "The cat", "the cat watched", *map(random_bytes, range(40))]:
        text = text if isinstance(text, str) else text.decode(errors="replace")
        line = text.translate(dict.fromkeys(b"\0\r\n", " ")).lstrip("\ufeff")
        pieces = pieces_of(f"{line}\n", settings, encoding="utf-8", field="", by_line=True)
        words = b"".join(piece.text for piece in pieces).decode().split(" ")[:-1]
        assert words == words_of(encode(line))


def test_overlap_counts_any_lines():
    choices = np.random.default_rng(0)
    for n in [1, 2, 3, 13] * 25:
        lengths = choices.integers(0, 9, choices.integers(0, 6))
        ends = np.append(0, np.cumsum(lengths))
        ids = choices.choice([GAP, BOS, EOS, UNK, *[FIRST_WORD] * 8], ends[-1]).astype(np.uint32)
        orders = choices.integers(0, 5, len(ids), np.uint8)
        rows = np.full((len(lengths), len(overlap.COLUMNS)), -1, np.int64)
        overlap._count(ids, orders, ends, n, rows)
        ngrams, seen, longest = rows.T
        assert ((seen >= 0) & (seen <= ngrams) & (ngrams <= lengths) & (longest <= lengths)).all()
        assert ((longest >= n) == (seen > 0)).all()
