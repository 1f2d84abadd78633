import gzip
import lzma
import os
import tracemalloc

import pytest

from streamlm import Model
from streamlm.base.errors import InputError, StreamlmWarning, UsageError
from streamlm.text.pieces import MAX_WORD_BYTES, ReadOptions
from streamlm.text.pipeline import read_pieces
from streamlm.text.sources import list_files
from streamlm.text.tokenizers import canonical_texts
from tests.support import assert_same_model, run, run_json
from tests.text.streams import CHARS, PLAIN, WORDS, pieces_of, read, sentences_in

CLEAN = "voilà ici\nżółw a\xa0b\n"
LEGACY = {
    "cp1252": "Le garçon a mangé une crème brûlée près de la fenêtre, où il était déjà assis.",
    "cp1250": "Příliš žluťoučký kůň běžel přes řeku, když už měsíc svítil nad městem.",
    "iso8859_2": "Zażółć gęślą jaźń, bo źródło świeżej wody płynie wśród łąk.",
    "cp1254": "Çocuklar sabah güneşi doğarken ışıklı bahçede koşuyor, ağaçlara tırmanıyordu.",
    "mac_roman": "Über den Dächern hörte man die größten Vögel früh und spät, schön wie üblich.",
    "cp1251": "Вчера вечером мы долго гуляли по старому городу и говорили о новой книге.",
    "koi8_r": "Вчера вечером мы долго гуляли по старому городу и говорили о новой книге.",
    "cp932": "今日は天気がとても良いので、私たちは近くの公園まで歩いて行きました。",
}


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "\n\n \n").encode(),
        CLEAN.rstrip().encode(),
        b"".join(line.encode("utf-8-sig") for line in CLEAN.splitlines(keepends=True)),
        *(
            f"\ufeff{CLEAN}".encode(f"utf-{bits}-{end}")
            for bits in (16, 32)
            for end in ("le", "be")
        ),
        *(CLEAN.encode(f"utf-{bits}-{end}") for bits in (16, 32) for end in ("le", "be")),
        gzip.compress(CLEAN.encode("utf-16")) + bytes(20),
    ],
)
def test_other_ways_to_save_give_the_same_counts(data, trained, new_path):
    path, model = new_path(".txt"), trained([])
    path.write_bytes(data)
    model.ingest_files(path)
    assert_same_model(model.path, trained([["voilà", "ici"], ["żółw", "a\xa0b"]]).path)


def test_nothing_depends_on_the_locale(new_path):
    environment = {**os.environ, "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    path = new_path()
    run("ingest", path, stdin=lzma.compress("voilà ici\nżółw\n".encode()), env=environment)
    assert run("vocab", path, env=environment).stdout == "ici\t1\nvoilà\t1\nżółw\t1\n"


def test_nul_is_white_space_and_no_sign_of_utf16():
    assert read(b"a\0b \0c\nd\0e\n") == ["a b c", "d e"]


@pytest.mark.parametrize("encoding", LEGACY)
def test_legacy_encodings_are_named(encoding, caplog):
    preface = "plain ascii\n" * 10
    data = (preface + f"{LEGACY[encoding]}\n" * 12).encode(encoding)
    assert read(data)[-1] == LEGACY[encoding] and encoding in caplog.text
    assert read(data, step=50)[10:] == [LEGACY[encoding]] * 12


def test_english_saved_by_a_word_processor(caplog):
    line = "“It’s a tête-à-tête,” she said, and then went on for some time in the same manner."
    text = f"{line}\n" + "“Quite so,” he answered, as though nothing more were needed.\n" * 20
    assert read(text.encode("cp1252"))[0] == line and "cp1252" in caplog.text


def test_an_unsure_guess_is_refused():
    data = "très près après dès\n".encode("cp1252")  # or Czech: trčs prčs
    with pytest.raises(InputError, match="unsure.*--encoding cp1252"):
        read(data)
    assert read(data, encoding="Latin-1") == ["très près après dès"]


@pytest.mark.parametrize("encoding", ["klingon", "hex", "cp037"])
def test_unusable_encodings(encoding):
    with pytest.raises(UsageError, match=encoding):
        read(b"a\n", encoding=encoding)


def test_stray_bytes():
    data = b"one\r\ntwo\r\nth\xffree\r\nfour\r\nfi\xfe\xffve\r\n"
    with pytest.warns(StreamlmWarning, match="3 bad bytes.*line 3") as warnings:
        assert read(data, step=12)[2] == "th\ufffdree"
    assert len(warnings) == 1
    with pytest.raises(InputError, match="line 3: byte 0xFF"):
        read(data, strict=True)


def test_a_garbled_line_neither_stops_following_nor_settles_the_encoding():
    data = b"ok\n" + LEGACY["cp1251"].encode("cp1251") + "\nżółw\n".encode()
    with pytest.warns(StreamlmWarning, match="line 2"):
        assert read(data, step=5, hesitant=True, following=True, strict=True)[-1] == "żółw"


@pytest.mark.parametrize(
    "data, kind",
    [
        (b"made by hand\n\n\\data\\\r\nngram 1=3\n", "ARPA"),
        (b"SQLite format 3\0" + bytes(99), "database"),
        (b"\x89PNG\r\n\x1a\n" + bytes(20), "picture"),
        (b"\xff\xd8\xff\xe0\0\x10JFIF", "picture"),
        (bytes(range(256)) * 9, "binary"),
        (gzip.compress(b"some words\n" * 99)[:-9], "cut short"),
        (gzip.compress(b"some words\n") + b"more", "damaged gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text_is_named(data, kind):
    with pytest.raises(InputError, match=kind):
        read(data)


@pytest.mark.parametrize(
    "settings, unit, encoding",
    [
        (PLAIN, "żółw ab ", "utf-8"),
        (WORDS, 'Mr. Żó asked "why?" and left. ', "utf-16"),
        (WORDS, "猫である。名前", "utf-8"),
        (CHARS, "ACGT", "utf-8"),
        (CHARS, "ab é ", "utf-8"),
    ],
)
def test_a_long_line_comes_in_pieces(settings, unit, encoding, monkeypatch):
    monkeypatch.setattr("streamlm.text.decoder.READ_BYTES", 1000)
    line = unit * (50_000 // len(unit.encode(encoding)))
    pieces = pieces_of(f"a\n{line}\nb".encode(encoding), settings, step=1001)
    assert any(piece.position is None for piece in pieces)
    expected = b"".join(canonical_texts(["a", line, "b"], settings, one_line_each=False))
    assert sentences_in(pieces) == sentences_in([expected])


def test_a_line_of_100_megabytes_needs_little_memory():
    class OneLine:
        left = 100

        def read(self, size):
            self.left -= 1
            return b"" if self.left < 0 else (b"seven words in " * size)[:size]

    tracemalloc.start()
    total = sum(len(each.text) for each in read_pieces(OneLine(), "in", PLAIN, ReadOptions()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == (100 << 20) + 1 and peak < 30 << 20


@pytest.mark.parametrize("size", [MAX_WORD_BYTES + 1, 5 * MAX_WORD_BYTES])
def test_the_limit_on_words(size):
    assert len(read(b"a\nb " + b"x" * MAX_WORD_BYTES + b" c\n")[1]) == MAX_WORD_BYTES + 4
    data = b"a\nb " + b"x" * size + b" c\nd\n"
    with pytest.raises(InputError, match="line 2: .*limit of 1 MiB"):
        read(data)
    with pytest.warns(StreamlmWarning, match="limit"):
        assert read(data, following=True) == ["a", "b c", "d"]


def test_folders(tmp_path):
    for name in ("b.txt", "a/z.txt", ".git/config", ".hidden"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert list_files(tmp_path) == [str(tmp_path / "a/z.txt"), str(tmp_path / "b.txt")]
    with pytest.raises(InputError, match="no file or folder"):
        list_files(tmp_path / "absent")


def test_raw_prose_gets_one_hint(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.txt").write_text(f"Well, {name} came home. Then, alas, rain.\n" * 9)
    result = run("ingest", tmp_path / "m.db", tmp_path / "a.txt", tmp_path / "b.txt")
    assert result.stderr.count("--tokenizer words") == 1
    assert (
        "--tokenizer" not in run("ingest", tmp_path / "m.db", stdin="well , home .\n" * 99).stderr
    )


def test_the_vocabulary_list_makes_a_closed_vocabulary(trained, tmp_path):
    model = trained(["b a b c", "a b {"])
    assert run_json("vocab", model.path, "--size", 1) == {"words": [{"word": "b", "count": 3}]}
    listed = run("vocab", model.path, "--min-count", 2).stdout
    assert listed == "b\t3\na\t2\n"
    (tmp_path / "v.tsv").write_text(listed, encoding="utf-16")
    run("ingest", tmp_path / "m.db", "--vocab", tmp_path / "v.tsv", stdin="a c b d\n")
    assert Model(tmp_path / "m.db").count("a <unk> b <unk>") == 1
