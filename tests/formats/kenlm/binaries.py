"""Tiny binaries of every type. To build them again, with KenLM's programs on the PATH:

python -m tests.formats.kenlm.binaries
"""

import gzip
import subprocess
import tempfile
from pathlib import Path

from tests.support import zipf_lines

SAMPLES = Path(__file__).parent / "samples"
ARPA = SAMPLES / "model.arpa.gz"
ORDER = 4
OPTIONS = {
    "probing": ["probing"],
    "rest": ["-r", "1.arpa 2.arpa 3.arpa", "probing"],
    "trie": ["trie"],
    "quantised": ["-q", "7", "-b", "6", "trie"],
    "array": ["-a", "22", "trie"],
    "quantised_array": ["-a", "22", "-q", "7", "-b", "6", "trie"],
    "unspelled_probing": ["-v", "probing"],
    "unspelled_trie": ["-v", "trie"],
}
TRAINING = [*zipf_lines(40, seed=1, words=30), "żółw w1 a-word-of-many-bytes eightsss"]
SENTENCES = [*TRAINING[-12:], *zipf_lines(25, seed=2, words=40), "", "unheard of"]


def sample(name):
    return SAMPLES / f"{name}.bin"


def build():
    with tempfile.TemporaryDirectory() as folder:

        def call(*command, text=None):
            subprocess.run(command, input=text, cwd=folder, check=True, capture_output=True)

        for order in range(1, ORDER + 1):
            flags = [
                "-o",
                str(order),
                "-S",
                "100M",
                "--discount_fallback",
                "--arpa",
                f"{order}.arpa",
            ]
            call("lmplz", *flags, text="\n".join([*TRAINING, ""]).encode())
        ARPA.write_bytes(gzip.compress(Path(folder, f"{ORDER}.arpa").read_bytes(), mtime=0))
        for name, options in OPTIONS.items():
            call("build_binary", *options, f"{ORDER}.arpa", sample(name).absolute())


if __name__ == "__main__":
    build()
