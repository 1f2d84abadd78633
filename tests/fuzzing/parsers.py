"""For each parser: sound samples, a way to damage one, and what must hold of the outcome.

`run` gives True if the case was read and False if it was refused with a clear error. Anything else
that it raises is a fault.
"""

import contextlib
import gzip
import os
import re
import shutil
import sqlite3
import tarfile
import warnings
from collections import Counter

import numpy as np
import pytest

from streamlm import Model, ModelError, StreamlmError, StreamlmWarning
from streamlm.base.errors import InputError
from streamlm.compat import kenlm
from streamlm.store import converted
from streamlm.store.database import _record_checksum, _row_checksum
from tests.formats.arpa.oracle import entries_in, scores_of, token_scores
from tests.formats.kenlm import binaries
from tests.fuzzing.mutations import damaged_bytes, damaged_json, damaged_text
from tests.support import REPOSITORY, zipf_lines

SENTENCES = [*zipf_lines(4, words=5), *binaries.SENTENCES[:12], "w1 unheard of", ""]
RESOURCES = {"threads": 1, "memory": "256M"}


def trained(path, lines, order=3, **options):
    with Model.create(path, order, **options) as model:
        model.ingest(lines)
    return model


class Parser:
    """`case` is the file that the last run read."""

    def __init__(self, folder):
        self.folder, self.case = folder, folder / "case"
        self.samples = list(self.make_samples())

    def run(self, chance):
        return self.read(self.damaged(chance.choice(self.samples), chance), chance)


class TextParser(Parser):
    """Each case is imported over a model, which a refusal must leave as it was."""

    def __init__(self, folder):
        super().__init__(folder)
        (folder / "target").mkdir()
        self.target = trained(folder / "target" / "model.db", ["the model before"]).path

    def exported(self, format, order, lines):
        model = trained(self.folder / f"{order}.db", zipf_lines(lines, words=5), order)
        model.export(self.case, format, force=True)
        return self.case.read_bytes()

    def damaged(self, sample, chance):
        if (roll := chance.random()) < 0.06:
            packed = (
                gzip.compress(sample, mtime=0) if roll < 0.03 else sample.decode().encode("u16")
            )
            return damaged_bytes(packed, chance)
        return damaged_text(sample, chance)

    def read(self, data, chance):
        self.case.write_bytes(data)
        before, order = self.target.read_bytes(), chance.choice([None] * 9 + [2])
        with warnings.catch_warnings(record=True, action="error") as remarks:
            warnings.simplefilter("always", StreamlmWarning)
            try:
                options = {"order": order, "force": True, **RESOURCES}
                model = Model.import_files(self.target, self.case, **options)
            except InputError as error:
                assert self.case.name in str(error)
                assert self.target.read_bytes() == before
                assert os.listdir(self.target.parent) == [self.target.name]
                return False
            with model:
                model.check()
                assert not np.isnan(model.score_batch(SENTENCES)).any()
                is_plain = re.fullmatch(rb"[\t\n -~]*", data) and b"<U" not in data
                if is_plain and not remarks and not order:
                    self.compare(model, data.decode())
                self.use(model)
        return True


class Arpa(TextParser):
    def make_samples(self):
        return (self.exported("arpa", order, lines) for order, lines in [(1, 3), (3, 4), (5, 2)])

    def compare(self, model, text):
        """What was read without a warning scores as a plain reading of the text does."""
        if "<S>" not in text and model.info()["kind"] == "arpa":
            entries = entries_in(text)
            expected = [s for line in SENTENCES for s in token_scores(entries, model.order, line)]
            scores = np.maximum([scores_of(model, SENTENCES), expected], -100)
            assert scores[0] == pytest.approx(scores[1], abs=1e-5)

    def use(self, model):
        model.export(self.folder / "out.arpa", force=True)


class Counts(TextParser):
    def make_samples(self):
        yield from (texts := [self.exported("counts", *size) for size in [(1, 3), (3, 4), (5, 2)]])
        books = texts[1].replace(b"<s>", b"_START_").replace(b"</s>", b"_END_")
        yield re.sub(rb"(.*)\t(.*)", rb"\1\t1999\t\2\t1\n\1\t2000\t1\t1", books)
        yield re.sub(rb"(.*)\t(.*)", rb"\1\t1999,\2,1\t2000,1,1\n\1_X\t1999,1,1", books)

    def compare(self, model, text):
        """What was read without a warning has the counts that its lines add up to."""
        counts = Counter()
        for *words, count in filter(None, map(str.split, text.split("\n"))):
            counts[tuple(words)] += int(count)
        for ngram, count in counts.items():
            if len(ngram) <= model.order and not {"<s>", "<S>", "<unk>"} & set(ngram):
                assert model.count(ngram) == count

    def use(self, model):
        assert model.distribution(["w1"]).sum() == pytest.approx(1, abs=1e-9)
        model.export(self.folder / "out.arpa", force=True)


class Binaries(Parser):
    """The format has no checksum, so an answer may differ. It must still be a number."""

    def make_samples(self):
        return (binaries.sample(name).read_bytes() for name in binaries.OPTIONS)

    damaged = staticmethod(damaged_bytes)

    def read(self, data, chance):
        self.case.unlink(missing_ok=True)  # an earlier case may still be mapped
        self.case.write_bytes(data)
        questions = [
            lambda model: model.score_batch(binaries.SENTENCES),
            lambda model: [model.score(line) for line in SENTENCES[:3]],
            lambda model: word_by_word(self.case),
            lambda model: model.next_scores(["", "w1", "w2 w1 w1"]),
            lambda model: model.check() or 0,
        ]
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", StreamlmWarning)
            answers = [answer_or_none(self.case, each) for each in questions]
            assert not any(np.isnan(each).any() for each in answers if each is not None)
            if chance.random() < 0.1:
                answer_or_none(self.case, self.convert)
        return answers[-1] is not None

    def convert(self, model):
        model.export(self.folder / "out.arpa", force=True)
        with Model.import_files(self.folder / "out.db", self.case, force=True, **RESOURCES) as copy:
            copy.score_batch(SENTENCES)


class Rows(Parser):
    """One row of a model is damaged. If its checksum is left, no answer may change. If that is
    mended, the answers can be anything, but the readers must cope with the bytes.
    """

    estimators = (None, "katz", "stupid")

    def make_samples(self):
        lines, folder = zipf_lines(150, words=200), self.folder
        (folder / "text").write_text("\n".join(lines[:9]))
        with trained(folder / "segments.db", lines, 4) as model, warnings.catch_warnings():
            warnings.simplefilter("ignore", StreamlmWarning)
            model.ingest_files(folder / "text")
            model.ingest(["w1 a newer word"], dedupe=True)
            model.forget(lines[:2])
            model.prune(folder / "pruned.db", min_count="1,1,2")
            model.export(folder / "arpa")
        Model.import_files(folder / "arpa.db", folder / "arpa").close()
        trained(folder / "bigrams.db", lines, 2)
        with tarfile.open(REPOSITORY / "tests" / "stored_models" / "0.1.0.tar.xz") as archive:
            member = next(each for each in archive if each.name.endswith("exact.db"))
            (folder / "format1.db").write_bytes(archive.extractfile(member).read())
        yield from sorted(folder.glob("*.db"))

    def __init__(self, folder):
        super().__init__(folder)
        self.expected = {
            each: [answer_or_none(each, ask) for ask in QUESTIONS] for each in self.samples
        }

    def run(self, chance):
        sample, mended = chance.choice(self.samples), chance.random() < 0.9
        for each in self.folder.glob("case*"):
            each.unlink()
        for file, copy in converted._copies.items():  # all cases of format 1 are the same commit
            converted._copies[file] = copy._replace(commit=())
        with contextlib.closing(sqlite3.connect(shutil.copy(sample, self.case))) as file, file:
            file.execute("PRAGMA synchronous = OFF")
            streams = 2 * len(file.execute("SELECT id FROM streams LIMIT 1").fetchall())
            chance.choice([damage_a_stream] * streams + [damage_a_record])(file, chance, mended)
        with warnings.catch_warnings(action="ignore"):
            return self.read(chance, None if mended else self.expected[sample])

    def read(self, chance, expected):
        before, estimator = self.case.read_bytes(), chance.choice(self.estimators)
        for index, ask in enumerate(QUESTIONS):
            answer = answer_or_none(self.case, ask, None if expected else estimator)
            assert not expected or answer in (None, expected[index])
        passes = answer_or_none(self.case, lambda model: model.check() or True)
        assert self.case.read_bytes() == before
        before = contents_of(self.case)
        try:
            with Model(self.case, **RESOURCES) as model:
                chance.choice(CHANGES)(model)
        except StreamlmError as error:
            assert "is committed" in str(error) or contents_of(self.case) == before
        return bool(passes)


class FeatureRows(Rows):
    """The same, for the kinds of model that store more than counts, or something else."""

    estimators = (None,)

    def make_samples(self):
        lines, folder = zipf_lines(150, words=200), self.folder
        (folder / "text").write_text("\n".join(lines[:9]))
        for name, value in [("bloom", True), ("window", 1000), ("half_life", 1000)]:
            trained(folder / f"{name}.db", lines, **{name: value})
        with trained(folder / "counts", lines) as model:
            model.export(folder / "frozen.db", "bloom")
            model.export(folder / "quantized.db", "quantized", quantize=4)
            model.export(folder / "golomb.db", "golomb", bits=4)
        return sorted(folder.glob("*.db"))


QUESTIONS = [
    lambda model: model.score_batch(SENTENCES).tolist() + [model.score(s) for s in SENTENCES[:3]],
    lambda model: [model.predict("w1"), model.next_scores(["", "w2 w1"]).tolist()],
    lambda model: [model.vocabulary(), model.info()["ngrams"]],
]
CHANGES = [
    lambda model: model.ingest([*SENTENCES, "quite new"], dedupe=True),
    lambda model: model.ingest_files(model.path.with_name("text")),
    lambda model: model.forget(zipf_lines(150, words=200)[5:9]),
    lambda model: model.compact(),
    lambda model: model.prune(min_count="1,2", in_place=True),
    lambda model: model.export(model.path.with_name("out.arpa"), force=True),
    lambda model: [model.count("w1 w1"), model.top(), model.generate(0)],
]


def answer_or_none(path, ask, estimator=None):
    try:
        with Model(path, estimator, **RESOURCES) as model:
            return ask(model)
    except StreamlmError:
        return None


def word_by_word(path):
    try:
        model, state = kenlm.Model(str(path)), kenlm.State()
    except OSError as error:
        raise ModelError(error) from None
    model.BeginSentenceWrite(state)
    return [model.BaseScore(state, word, state := kenlm.State()) for word in SENTENCES[0].split()]


def damage_a_stream(file, chance, mended):
    id_, checksum, data = chance.choice(file.execute("SELECT * FROM streams").fetchall())
    seal, data = checksum ^ _row_checksum(0, data), damaged_bytes(data, chance)
    checksum = _row_checksum(seal, data) if mended else checksum
    file.execute("UPDATE streams SET checksum = ?, data = ? WHERE id = ?", (checksum, data, id_))


def damage_a_record(file, chance, mended):
    kind, key, checksum, data = chance.choice(file.execute("SELECT * FROM records").fetchall())
    is_json = data[:2] in (b'{"', b"[{", b'["') and chance.random() < 0.9
    data = (damaged_json if is_json else damaged_bytes)(data, chance)
    checksum = _record_checksum(kind, key, data) if mended else checksum
    change = "UPDATE records SET checksum = ?, data = ? WHERE kind = ? AND key = ?"
    file.execute(change, (checksum, data, kind, key))


def contents_of(path):
    """What a failed change must leave. It may have upgraded the model first."""
    with contextlib.closing(sqlite3.connect(path)) as file:
        records = {row[:2]: row[2] for row in file.execute("SELECT kind, key, data FROM records")}
    state = records.pop(("state", 0))
    return records, re.findall(rb'"(?:sentences|tokens|words)": ?(\d+)', state)


PARSERS = {"arpa": Arpa, "counts": Counts, "binaries": Binaries, "rows": Rows, "kinds": FeatureRows}
