import json
import shutil
import tarfile
from pathlib import Path

import pytest


@pytest.fixture
def unpack(tmp_path):
    """Puts an archive's models in `tmp_path`, and gives their stored answers."""

    def unpack_archive(name):
        stem = Path(__file__).with_name(name)
        with tarfile.open(f"{stem}.tar.xz") as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                (tmp_path / member.name).parent.mkdir(exist_ok=True)
                with open(tmp_path / member.name, "wb") as file:
                    shutil.copyfileobj(archive.extractfile(member), file)
        return json.loads(Path(f"{stem}.json").read_text())

    return unpack_archive
