"""Each line of canonical text comes with the very bytes that it was read from."""

import numpy as np
import pytest

from streamlm import InputError
from tests.text.streams import PLAIN, WORDS, pieces_of

# The name, the header, each record, and what follows each without being one.
SOURCES = [
    ("a.txt", "", ["\n", "one é\r\n", "  \r", "Two. Three\t\n", "\r\n", "last"], ""),
    ("a.jsonl", "", ['{"text":"\\u00e9" , "n": 1.50}\r\n', ' {"text": null}\n'], " \n"),
    ("a.csv", "Title\r\nid,text\r\n", ['1,"é\r\n\r\nb"\r\n', "2,\n", '3, "c ""d"""\r'], "\r\n"),
    ("a.tsv", "text\tid\n", ['"open\t1\n', "é\t2\n"], "text\tid\n"),
]


def originals_of(data, settings=PLAIN, **options):
    pieces = pieces_of(data, settings, by_line=True, keep_originals=True, **options)
    pieces = [piece for piece in pieces if piece.text or piece.originals]
    assert all(piece.text.count(b"\n") == len(piece.originals.starts) for piece in pieces)
    return [piece.originals for piece in pieces]


def records_in(originals):
    return [
        each.chosen(mask) for each in originals for mask in np.eye(len(each.starts), dtype=bool)
    ]


@pytest.mark.parametrize("step", [1, 5, 1 << 20])
@pytest.mark.parametrize(
    "encoding, mark", [("utf-8", ""), ("utf-8", "\ufeff"), ("utf-16-be", "\ufeff"), ("cp1252", "")]
)
@pytest.mark.parametrize("name, header, records, filler", SOURCES, ids=[s[0] for s in SOURCES])
def test_records_keep_their_bytes(name, header, records, filler, encoding, mark, step):
    data = (mark + header + "".join(record + filler for record in records)).encode(encoding)
    originals = originals_of(data, WORDS, name=name, step=step, encoding=encoding)
    assert records_in(originals) == [record.encode(encoding) for record in records]
    assert originals[-1].mark == mark.encode(encoding)
    assert originals[-1].header == header.encode(encoding)


def test_a_line_longer_than_a_read_is_one_record():
    lines = [b"a\n", b"word " * 500_000 + b"\r\n", b"b\n"]
    assert records_in(originals_of(b"".join(lines))) == lines


def test_an_encoding_that_hides_its_line_ends_is_refused():
    with pytest.raises(InputError, match="convert it to UTF-8"):
        originals_of(b"a+AAo-b\n", encoding="utf-7")
