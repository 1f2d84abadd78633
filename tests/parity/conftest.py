import json
import tarfile

import pytest

from streamlm import Model
from streamlm.compat import kenlm
from tests.parity.recording import ARCHIVE, HELD_OUT, walk


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """The folder of KenLM's files."""
    folder = tmp_path_factory.mktemp("recorded")
    with tarfile.open(ARCHIVE) as archive:
        for member in archive:
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


@pytest.fixture(scope="session")
def assert_as_kenlm(recorded):
    """Compares all the ways to score with what KenLM gave for its file of that name."""
    expected = json.loads((recorded / "expected.json").read_text())

    def compare(path, name):
        theirs, ours, model = expected["steps"][name], walk(kenlm, path), Model(path)
        whole = [
            s for bos in (True, False) for line in HELD_OUT for s in model.full_scores(line, bos)
        ]
        for steps in (ours, whole):
            assert [s[0] for s in steps] == pytest.approx([s[0] for s in theirs], abs=1e-5)
            assert [tuple(s[1:3]) for s in steps] == [tuple(s[1:3]) for s in theirs]
        # KenLM merges more states than we do, but we must merge none that it keeps apart.
        pairs = {(one[3], other[3]) for one, other in zip(ours, theirs, strict=True)}
        assert len(pairs) == len(dict(pairs)) < len(ours) / 2
        if totals := expected["totals"].get(name.removesuffix(".arpa")):
            found = model.evaluate(HELD_OUT)
            figures = [found.perplexity, found.perplexity_excluding_oov, found.oov, found.tokens]
            assert figures == pytest.approx(totals, rel=1e-5)

    return compare
