import lzma
import warnings

import numpy as np
import pytest

from streamlm import DamagedModelError, Model, ModelError
from streamlm.formats.kenlm.mapped_model import MappedModel
from tests.formats.kenlm.binaries import OPTIONS, SENTENCES, TRAINING, sample


@pytest.fixture
def opening(new_path):
    def open_bytes(data):
        (path := new_path(".bin")).write_bytes(data)
        return Model(path)

    return open_bytes


def level_of(name, depth):
    return MappedModel(sample(name)).binary.levels[depth]


@pytest.mark.parametrize("name", OPTIONS)
def test_a_cut_or_lengthened_file_is_refused(name, opening):
    data = sample(name).read_bytes()
    for size in [12, 60, 100, 120, *range(150, len(data), 997), len(data) - 20, len(data) - 1]:
        with pytest.raises(DamagedModelError, match="cut short"):
            opening(data[:size])
    with pytest.raises(DamagedModelError, match="longer than|more follows"):
        opening(data + b"\0")


def test_other_states_of_a_file_are_named(opening):
    data = sample("trie").read_bytes()
    for given, message in [
        (b"mmap lm http://kheafield.com/code incomplete\n".ljust(500, b"\0"), "unfinished"),
        (data.replace(b"version 5", b"version 4"), "format version 5"),
        (b"", "is empty"),
        (lzma.compress(data), "not compressed"),
    ]:
        with pytest.raises(ModelError, match=message):
            opening(given)


def test_a_table_with_no_empty_bucket_ends_the_search(opening):
    data, level = bytearray(sample("probing").read_bytes()), level_of("probing", 1)
    size = level["size"] * level["stride"]
    data[level["start"] : level["start"] + size] = b"\1" * size
    model = opening(data)
    assert model.score("", eos=False) == 0  # which opens the short way for lone sentences
    for ask in (lambda: model.score("w1 w1"), lambda: model.predict("w1"), model.check):
        with pytest.raises(DamagedModelError, match="2-grams"):
            ask()


@pytest.mark.parametrize("name", ["trie", "quantised_array"])
def test_a_pointer_out_of_range_is_noticed(name, opening):
    data, level = bytearray(sample(name).read_bytes()), level_of(name, 0)
    for word in range(level["size"]):
        data[level["start"] + 16 * word + 13] = word
    for ask in (lambda model: model.score_batch(TRAINING), Model.check):
        with pytest.raises(DamagedModelError, match="impossible id, pointer"):
            ask(opening(data))


def test_a_misspelled_word_is_noticed(opening):
    with pytest.raises(DamagedModelError, match="do not match their hashes"):
        opening(sample("probing").read_bytes().replace(b"eightsss", b"eightsxs")).vocabulary()


@pytest.mark.parametrize("name", OPTIONS)
def test_random_damage_gives_an_answer_or_a_clear_error(name, opening):
    random, whole = np.random.default_rng(0), np.fromfile(sample(name), np.uint8)
    questions = [
        lambda model: model.score_batch(SENTENCES),
        lambda model: [model.score(line) for line in SENTENCES[:3]],
        lambda model: model.distribution("<s> w1 w1") if "unspelled" not in name else 0,
        lambda model: model.check() or 0,
    ]
    refusals = 0
    for trial in range(60):
        data = whole.copy()
        start = random.integers(88, 400 if trial % 3 == 0 else len(data))
        span = data[start : start + random.choice([1, 8, 200, 2000])]
        span[:] = [0, 255, random.integers(0, 256, len(span))][random.integers(3)]
        for question in questions:
            try:
                with warnings.catch_warnings(action="ignore"):
                    assert not np.isnan(question(opening(data.tobytes()))).any()
            except DamagedModelError:
                refusals += 1
    assert refusals > 30
