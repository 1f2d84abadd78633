"""Records that pass their checksums, but that no writer would store. The fuzzer found each kind."""

import contextlib
import json

import pytest

from streamlm import DamagedModelError, Model
from streamlm.compact.trie_pages import INDEX_RECORDS
from streamlm.store.database import Database
from tests.support import zipf_lines

LINES = zipf_lines(100, words=50)


@pytest.fixture
def path(trained, new_path):
    (text := new_path(".txt")).write_text("\n".join(LINES))
    with trained([]) as model:
        model.ingest_files(text)
        return model.path


def forge(path, kind, change):
    with contextlib.closing(Database(path, writable=True)) as database:
        records = database.get_many(kind)
        database.put_many(kind, [(key, change(data)) for key, data in records.items()])
        database.commit()


@pytest.mark.parametrize(
    "change",
    [
        lambda bucket: bucket[:4] + b"\xff\xff\xff\x00" + bucket[8:],
        lambda bucket: bucket[:4] + bytes(4) + bucket[8:],
        lambda bucket: b"\xff\xff\xff\xff" + bucket[4:],
        lambda bucket: bucket[:-1],
        *(
            lambda bucket, word=word: bucket.replace(b"\nw2\n", b"\n%b\n" % word)
            for word in (b"a\nb", b"a b", b"", b"\xff", b"<s>")
        ),
    ],
)
def test_words(path, change):
    forge(path, "words", change)
    for ask in (lambda model: model.score_batch(LINES), Model.vocabulary, Model.check):
        with pytest.raises(DamagedModelError, match="vocabulary"):
            ask(Model(path))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("settings", []),
        ("words", "x"),
        ("words", 10**6),
        ("id_limit", 2**32 - 1),
        ("word_buckets", 2**70),
        ("ngrams", [1]),
        ("tuned", 1),
        ("next_stream", 0),
        ("segments", [[1, 2**40, 1, 1, 1, None, 0, 0]]),
    ],
)
def test_states(path, field, value):
    forge(path, "state", lambda data: json.dumps(json.loads(data) | {field: value}).encode())
    with pytest.raises(DamagedModelError, match="its state"):
        Model(path)


@pytest.mark.parametrize("data", [b"", b"{}", b"x\x9cnonsense"])
def test_sources(path, data):
    forge(path, "sources", lambda _: data)
    with pytest.raises(DamagedModelError, match="sources"):
        Model(path).info()


def test_a_merge_that_meets_damage_says_that_the_text_is_in(path, monkeypatch):
    def damaged(writer):
        raise writer.database.damaged("a block does not decode")

    monkeypatch.setattr("streamlm.store.writer.Writer._start_due_merge", damaged)
    with pytest.raises(DamagedModelError, match="the text is committed"):
        Model(path).ingest(["quite new"])
    assert Model(path).count("quite new") == 1


@pytest.mark.parametrize(
    ("format", "kind", "change"),
    [
        ("quantized", "unigrams", lambda data: data[:-8]),
        ("quantized", "codebook", lambda data: data[:-1]),
        ("quantized", "codebook", lambda data: (1).to_bytes(8, "little") + data[8:24]),
        ("quantized", INDEX_RECORDS, lambda data: data[:5]),
        ("golomb", "golomb", lambda data: b"\xff" * 4 + data[4:]),
    ],
)
def test_compact_models(path, new_path, format, kind, change):
    Model(path).export(compact := new_path(), format, quantize=4)
    forge(compact, kind, change)
    with pytest.raises(DamagedModelError, match="code"):
        Model(compact).score_batch(LINES)


def test_the_text_of_a_window(trained):
    (model := trained(LINES, window=500)).close()
    forge(model.path, "window", lambda data: data[:-9])
    with pytest.raises(DamagedModelError, match="window"):
        model.check()
