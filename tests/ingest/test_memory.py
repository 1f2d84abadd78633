import subprocess
import sys

import numpy as np
import pytest

from streamlm import Model, StreamlmWarning
from streamlm.base.resources import Resources
from streamlm.kinds import open_learner
from streamlm.store import new_words
from streamlm.store.writer import write_model
from tests.support import assert_same_model, zipf_lines

WORDS, LIMIT = 1_500_000, 256 << 20
INGEST = """
import sys, streamlm
model, text, memory = sys.argv[1:]
streamlm.Model.create(model, memory=memory).ingest_files(text, dedupe=True)
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""


def peak_bytes(*arguments):
    command = [sys.executable, "-c", INGEST, *map(str, arguments)]
    return int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout) << 10


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
def test_the_whole_process_stays_within_the_memory(tmp_path):
    (few := tmp_path / "few").write_text("\n".join(zipf_lines(8000)))
    peak_bytes(tmp_path / "compiling.db", few, "1M")
    numbers = np.random.default_rng(0).permutation(WORDS).reshape(-1, 3).tolist()
    (many := tmp_path / "many").write_text("".join(f"w{a} w{b} w{c}\n" for a, b, c in numbers))
    assert peak_bytes(tmp_path / "many.db", many, LIMIT) <= LIMIT
    info = Model(tmp_path / "many.db").info()
    # The filter takes a few lines in a million for duplicates.
    assert WORDS - 30 <= info["vocabulary"] - 2 == 3 * info["sentences"]


@pytest.mark.parametrize("options", [{}, {"bloom": True}, {"window": "1M"}])
def test_words_that_wait_on_disk_give_the_same_model(trained, monkeypatch, options):
    lines = zipf_lines(3000)
    expected = trained(lines, 3, **options)
    monkeypatch.setattr(new_words, "_LEAST_HELD", 1)
    model = trained([], 3, **options)
    with write_model(model.path, Resources.of("1M")) as writer:
        learner = open_learner(writer, None, None)
        stream = learner.new_stream()
        for start in range(0, 3000, 500):
            learner.add(
                "".join(f"{line}\n" for line in lines[start : start + 500]).encode(), stream
            )
        assert len(list(learner.new_words.parts())) > 1
        learner.commit()
    assert_same_model(model.path, expected.path)


def test_more_words_than_the_memory_allows_for_bring_a_warning(trained, monkeypatch):
    monkeypatch.setattr(new_words, "INTERPRETER_BYTES", 1 << 19)
    with pytest.warns(StreamlmWarning, match="may pass --memory 1.0M; raise that"):
        trained([f"word{number:060}" for number in range(40_000)], 1, memory="1M")
