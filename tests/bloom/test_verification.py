import contextlib
import sqlite3

import pytest

from streamlm import Model
from streamlm.base.errors import DamagedModelError
from tests.support import zipf_lines


@pytest.mark.parametrize("kind", ["tiered", "frozen", "deduped"])
def test_check_misses_no_lost_page(trained, new_path, kind):
    model = trained([], bloom=kind == "tiered")
    model.ingest(zipf_lines(50), dedupe=kind == "deduped")
    if kind == "frozen":
        model.export(path := new_path(), "bloom")
        model = Model(path)
    model.check()
    with contextlib.closing(sqlite3.connect(model.path)) as connection, connection:
        connection.execute(
            "DELETE FROM records WHERE rowid = "
            "(SELECT max(rowid) FROM records WHERE kind IN ('bloom', 'seen lines'))"
        )
    with pytest.raises(DamagedModelError, match="Bloom filter . is missing"):
        model.check()
