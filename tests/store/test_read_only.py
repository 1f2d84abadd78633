"""A reader without the right to write, beside a writer."""

import os
import shutil
import subprocess
import sys

import pytest

from streamlm import Model
from tests.support import zipf_lines

LINES = zipf_lines(20_000)
READER = """
import sys
from streamlm import Model
from streamlm.operations.check import check_model
from streamlm.store.snapshot import read_model

model = Model(sys.argv[1])
while True:
    with read_model(sys.argv[1]) as snapshot:
        print(model.info()["sentences"], flush=True)
        if not sys.stdin.readline():
            break
        check_model(snapshot)
"""


@pytest.mark.skipif(
    sys.platform != "linux" or os.geteuid() or not shutil.which("setpriv"),
    reason="two sets of rights need root and setpriv",
)
@pytest.mark.parametrize("folder_mode, file_mode", [(0o555, 0o644), (0o755, 0o444)])
def test_both_work(tmp_path, folder_mode, file_mode):
    (folder := tmp_path / "served").mkdir()
    with Model.create(path := folder / "model.db", 3) as model:
        model.ingest(LINES)
    path.chmod(file_mode)
    folder.chmod(folder_mode)
    powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*powerless, sys.executable, "-c", READER, path], **pipes) as reader:
        assert int(reader.stdout.readline()) == len(LINES)
        assert os.listdir(folder) == [path.name]
        for rounds in (1, 2, 3):
            model.ingest(LINES[:100])
            model.compact()
            if rounds != 2:
                model.close()
            print(file=reader.stdin, flush=True)
            assert int(reader.stdout.readline()) == len(LINES) + 100 * rounds
    assert reader.returncode == 0
    model.check()
    assert os.listdir(folder) == [path.name]
