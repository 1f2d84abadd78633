import lzma

import numpy as np
import pytest

from streamlm import DamagedModelError, Model, ModelError
from streamlm.formats.kenlm.mapped_model import MappedModel
from tests.formats.kenlm.binaries import OPTIONS, TRAINING, sample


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


def test_a_vast_weight_is_exported_as_the_least_that_is_read(opening, new_path):
    data, at = bytearray(sample("trie").read_bytes()), level_of("trie", 0)["start"]
    data[at : at + 4] = np.float32(-1e30).tobytes()
    opening(data).export(output := new_path(".arpa"))
    assert "\n-400\t<unk>\t" in output.read_text()
