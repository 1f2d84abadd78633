"""Damaged files give a sound model or a clear error, and never anything else."""

import math
import random

import pytest

from streamlm import Model
from streamlm.base.errors import InputError
from tests.support import zipf_lines

SCRAPS = [
    *(b"\n", b"\t", b" ", b"\r", b"\0", b"\xff", b"\xc3", b"\\", b"-", b".", b"e", b"0", b"9" * 19),
    *(b"nan", b"-inf", b"e400", b"e-400", b"<s>", b"</s>", b"<S>", b"<UNK>", b"w1 ", b"\x1f\x8b"),
    *(b"\n\\end\\\n", b"\n\\2-grams:\n", b"\\data\\\n", b"ngram 4=1\n"),
]


def damaged(data, chance):
    for _ in range(chance.choice([1, 1, 1, 1, 1, 3])):
        separator = chance.choice([b"\n", b"\n", b" ", b"\t"])
        parts = data.split(separator)
        at, part = chance.randrange(len(data) + 1), chance.randrange(len(parts))
        data = chance.choice(
            [
                data[:at] + chance.choice(SCRAPS) + data[at + chance.randrange(4) :],
                data[:at] + chance.randbytes(1) + data[at + 1 :],
                data[:at] + data[at + chance.choice([1, 10, 10_000]) :],
                separator.join(parts[:part] + parts[part + 1 :]),
                separator.join([*parts[:part], chance.choice(parts), *parts[part:]]),
                data.replace(b"w%d" % chance.randrange(5), chance.choice(SCRAPS), 1 + at % 9),
            ]
        )
    return data


@pytest.mark.filterwarnings("ignore::streamlm.StreamlmWarning")
@pytest.mark.parametrize(("format", "rounds"), [("arpa", 400), ("counts", 200)])
def test_damaged_files(trained, new_path, format, rounds):
    trained(zipf_lines(4, words=5)).export(source := new_path(".txt"), format)
    sound, chance, read, refused = source.read_bytes(), random.Random(0), 0, 0
    for _ in range(rounds):
        source.write_bytes(damaged(sound, chance))
        try:
            model = Model.import_files(new_path(), source, threads=1)
        except InputError as error:
            assert source.name in str(error)
            refused += 1
            continue
        with model:
            model.check()
            assert not math.isnan(model.score("w1 w2 w3 w1 z"))
            if format == "counts":
                assert model.distribution(["w1"]).sum() == pytest.approx(1, abs=1e-9)
            model.export(new_path(".arpa"))
        read += 1
    assert min(read, refused) > 40
