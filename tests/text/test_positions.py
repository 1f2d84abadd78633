"""Every position resumes exactly, wherever the reads happened to end."""

import bz2
import gzip
import lzma
import pickle

import pytest
import zstandard

from streamlm.base.settings import Settings
from streamlm.text.file_parts import read_part, split_file
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import read_file
from tests.text.streams import CHARS, PLAIN, WORDS, pieces_of, read, sentences_in

PROSE = (
    'Mr.\nDarcy said, "Is it\nso?"\nshe asked. Who?\nNobody.\n\nA café, ਊ and\n上 or \U0001f600\n\n'
)
SAMPLES = {
    "a.txt": PROSE,
    "a.jsonl": '{"text": "one é"}\n\n{"text": "two\\nthree", "n": 1}\n{"text": null}\n',
    "a.csv": 'Title\n\nid;Text\n1;"one é\n\ntwo; ""x"""\n;\n2;three\n',
    "a.tsv": 'id\ttext\n1\t"open é\n2\tshut"\n3\t"a\nb"\n4\t"c" d\n',
}
COMPRESSORS = {
    "none": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": zstandard.compress,
}


def assert_resumes(data, settings, name, step, **options):
    whole = read(data, settings, name=name, **options)
    pieces = pieces_of(data, settings, name=name, step=step, hesitant=True, **options)
    assert sentences_in(pieces) == whole
    seen = []
    for index, piece in enumerate(pieces):
        if piece.position not in seen:
            seen.append(piece.position)
            rest = pieces_of(data, settings, name=name, position=piece.position, **options)
            assert sentences_in(pieces[: index + 1] + rest) == whole
            assert (rest or [piece])[-1].position["lines"] == pieces[-1].position["lines"]
    assert pieces[-1].position["offset"] == len(data)
    return whole


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("settings", [PLAIN, WORDS, CHARS], ids=lambda each: each.tokenizer)
def test_encodings_and_line_ends(name, settings):
    clean = read(SAMPLES[name], settings, name=name)
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32"):
        for line_end in ("\n", "\r\n", "\r"):
            data = SAMPLES[name].replace("\n", line_end).encode(encoding)
            for step in (1, 7, 50):
                assert assert_resumes(data, settings, name, step) == clean


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("compression", COMPRESSORS)
def test_members_may_end_anywhere(name, compression):
    data, compress = SAMPLES[name].encode(), COMPRESSORS[compression]
    members = b"".join(map(compress, (b"", data[:17], data[17:30], b"", data[30:])))
    for step in (11, 1000):
        assert assert_resumes(members, WORDS, name, step) == read(data, WORDS, name=name)


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_appended_text_is_read_with_what_was_detected(compression):
    compress = COMPRESSORS[compression]
    first = compress("id;text\r\n1;é\r".encode("utf-16"))
    position = pieces_of(first)[-1].position
    grown = first + compress("\n2;ü\r\n".encode("utf-16")[2:])
    pieces = pieces_of(grown, position=position)
    assert sentences_in(pieces) == ["ü"] and pieces[-1].position["lines"] == 3


def test_unfinished_text_lies_after_the_position():
    pieces = pieces_of(b"One ends.\nTwo goes\non and o", WORDS, hesitant=True)
    assert sentences_in(pieces[:-1]) == ["One ends ."]
    assert pieces[-2][:2] == (b"", {"offset": 10, "lines": 1, "format": "text"})


def test_one_short_line_comes_out_before_more_is_asked_for():
    assert [piece.text for piece in pieces_of(b"a\n", hesitant=True)] == [b"", b"a\n", b""]


@pytest.mark.parametrize(
    "content, settings, is_cut",
    [
        (PROSE.encode(), PLAIN, True),
        (PROSE.replace("\n", "\r\n").encode("utf-8-sig"), WORDS, True),
        (SAMPLES["a.jsonl"].encode(), WORDS, True),
        (PROSE.encode(), Settings(unbroken=True), False),
        (PROSE.encode("utf-16"), PLAIN, False),
        (gzip.compress(PROSE.encode()), PLAIN, False),
        ("schöne Grüße\n".encode("cp1252"), PLAIN, False),
        (b'id,text\n1,"a\nb"\n', PLAIN, False),
    ],
)
def test_parts_give_the_whole(tmp_path, content, settings, is_cut):
    path, options = tmp_path / "in", ReadOptions()
    position = None
    for _ in range(2):
        with path.open("ab") as file:
            file.write(content * 20)
        parts = pickle.loads(pickle.dumps(split_file(str(path), settings, options, 90, position)))
        pieces = [piece for part in parts for piece in read_part(part, settings, options)]
        whole = sentences_in(read_file(str(path), settings, options))
        assert sentences_in(pieces) == (whole[len(whole) // 2 :] if position else whole)
        assert (len(parts) > 1) == is_cut
        position = pieces[-1].position
        assert position["offset"] == path.stat().st_size
