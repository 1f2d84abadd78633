import bz2
import gzip
import lzma

import numpy as np
import pytest

from streamlm.base.errors import ModelError
from streamlm.base.resources import Resources
from streamlm.formats.arpa.text_writer import ArpaRows, write_arpa

NAMES = np.array(["", "", "<unk>", "<s>", "</s>", "é", "a-word-of-many-bytes"], object)
UNIGRAMS = ArpaRows(
    np.arange(2, 7, dtype=np.uint32)[:, None],
    np.array([-100, -np.inf, 1e-6, -0.25, -12.34567891]),
    np.array([0, -1e-9, 0, 0.5, -0.0000001]),
)
BIGRAMS = ArpaRows(np.array([[3, 6]], np.uint32), np.array([-1.05]), None)
TEXT = (
    "\\data\\\nngram 1=5\nngram 2=1\n\n\\1-grams:\n-100\t<unk>\t0\n-99\t<s>\t0\n0\t</s>\t0\n"
    "-0.25\té\t0.5\n-12.3456789\ta-word-of-many-bytes\t-0.0000001\n"
    "\n\\2-grams:\n-1.05\t<s> a-word-of-many-bytes\n\n\\end\\\n"
)


def write(path, header=(5, 1), bigrams=BIGRAMS, force=False):
    write_arpa(path, NAMES, list(header), [[UNIGRAMS], [bigrams]], Resources.of(), force=force)


@pytest.mark.parametrize(
    ("suffix", "unpack"),
    [("", bytes), (".gz", gzip.decompress), (".bz2", bz2.decompress), (".xz", lzma.decompress)],
)
def test_the_text_is_strict(tmp_path, suffix, unpack):
    write(path := tmp_path / f"lm.arpa{suffix}")
    assert unpack(path.read_bytes()).decode() == TEXT
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "fault", [{"header": (5, 2)}, {"bigrams": BIGRAMS._replace(log10_probs=np.array([np.nan]))}]
)
def test_a_failure_leaves_the_old_file(tmp_path, fault):
    (path := tmp_path / "lm.arpa").write_text("old")
    with pytest.raises(ModelError, match="check"):
        write(path, force=True, **fault)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
