"""What KenLM makes of some generated text, recorded so that parity is tested without KenLM.

To record it again, with `lmplz`, `build_binary` and `query` on the PATH and `kenlm` installed:

    python -m tests.parity.recording
"""

import gzip
import io
import json
import random
import re
import subprocess
import tarfile
import tempfile
from pathlib import Path

from tests.formats.arpa.oracle import arpa_text, read_arpa
from tests.formats.kenlm import binaries

ARCHIVE = Path(__file__).parent / "recorded.tar.xz"


def generated(count, seed):
    """Sentences of words and phrases, so that every order has counts from 1 to 4. Of Python's
    generator, only `random` is promised never to change.
    """

    def skewed(limit):
        return int(limit ** chance.random())

    chance = random.Random(0)
    phrases = [" ".join(f"w{skewed(400)}" for _ in range(skewed(7))) for _ in range(150)]
    chance = random.Random(seed)

    def part():
        return phrases[skewed(150)] if chance.random() < 0.6 else f"w{skewed(2000)}"

    return [" ".join(part() for _ in range(skewed(10))) for _ in range(count)]


# No line is blank: we skip those, where KenLM counts them as sentences.
TRAINING = [*generated(200, 1), "żółw w1"]
HELD_OUT = [*TRAINING[:5], *generated(20, 2), "unheard of", "w1 <unk> w2 żółw w1 w1 w1 w2 w1"]
# The order, the training text, and the least count of each order. KenLM prunes no unigrams.
MODELS = {
    "order2": (2, TRAINING, None),
    "order3": (3, TRAINING, None),
    "order6": (6, TRAINING, None),
    "pruned": (5, TRAINING, [1, 2, 2, 3, 3]),
    "pruned_top": (3, TRAINING, [1, 1, 2]),
    "fallback": (3, ["w1 w2", "w2 w1 w3"], None),
}
STRUCTURES = ["probing", "trie"]
TWINS = ["</s>", "<s>", "<unk>", "w1", "w2"]
ODD_WORDS = [b"<unk>", b"<s>", b"</s>", b"caf\xe9", b"caf\\xe9", b"form\ffeed", "é".encode()]
# Besides the plain samples: with n-grams whose suffix is missing, and with a word listed twice.
ODD_BINARIES = [
    f"{name}.{structure}"
    for name in ("blanks", *(f"twins{number}" for number in range(len(TWINS))))
    for structure in STRUCTURES
]


def walk(library, path):
    """For each held-out token, with and without `<s>`: its log10 probability, its matched order,
    whether it is unknown, and a number for the state after it.
    """
    model, steps, states = library.Model(str(path)), [], {}
    for start in (model.BeginSentenceWrite, model.NullContextWrite):
        for line in HELD_OUT:
            start(state := library.State())
            for word in [*line.split(), "</s>"]:
                found = model.BaseFullScore(state, word, state := library.State())
                number = states.setdefault(state, len(states))
                steps.append([round(found.log_prob, 6), found.ngram_length, found.oov, number])
    return steps


def odd_arpa_files():
    entries, text = read_arpa(binaries.ARPA), gzip.decompress(binaries.ARPA.read_bytes()).decode()
    prefixes = {ngram[:-1] for ngram in entries}
    whole = {g[:-1] for g in list(entries)[::-9] if len(g) == 4}
    gone = {g for g in entries if g[:-1] in whole and len(g) == 4}
    gone |= whole - {g[:-1] for g in entries.keys() - gone}
    assert gone & prefixes & {ngram[1:] for ngram in entries.keys() - gone}
    yield "blanks", arpa_text({g: entries[g] for g in entries if g not in gone}, 4).encode()

    words = sum(len(ngram) == 1 for ngram in entries)
    text = text.replace(f"1={words}", f"1={words + 1}")
    for number, word in enumerate(TWINS):
        yield f"twins{number}", text.replace("\n\n\\2-", f"\n-0.5\t{word}\t-1\n\n\\2-").encode()

    unigrams = b"".join(b"-%d\t%b\t0\n" % each for each in enumerate(ODD_WORDS, 1))
    head = b"\\data\\\nngram 1=7\nngram 2=1\n\n\\1-grams:\n"
    yield "odd_words", head + unigrams + b"\n\\2-grams:\n-1\t<s> </s>\n\n\\end\\\n"


def record(folder):
    import kenlm

    def call(*command, lines=()):
        text, words = "".join(f"{line}\n" for line in lines).encode(), map(str, command)
        done = subprocess.run(words, input=text, cwd=folder, check=True, stdout=subprocess.PIPE)
        return done.stdout

    totals = {}
    for name, (order, lines, least) in MODELS.items():
        options = ["--prune", *(count - 1 for count in least)] if least else []
        options += ["--discount_fallback"] * (name == "fallback")
        call("lmplz", "-o", order, "-S", "100M", *options, "--arpa", f"{name}.arpa", lines=lines)
        summary = call("query", "-v", "summary", f"{name}.arpa", lines=HELD_OUT)
        totals[name] = [float(each) for each in re.findall(rb"(?:OOVs|Tokens):\t(.*)", summary)]
    for name, text in odd_arpa_files():
        (folder / "source").write_bytes(text)
        for structure in STRUCTURES:
            call("build_binary", structure, "source", f"{name}.{structure}")
    (folder / "source").unlink()

    files = [*(folder / each for each in ODD_BINARIES), *folder.glob("*.arpa")]
    files += map(binaries.sample, binaries.OPTIONS)
    steps = {file.name: walk(kenlm, file) for file in sorted(files)}
    (folder / "expected.json").write_text(json.dumps({"totals": totals, "steps": steps}))


def main():
    with tempfile.TemporaryDirectory() as folder, tarfile.open(ARCHIVE, "w:xz") as archive:
        record(Path(folder))
        for file in sorted(Path(folder).iterdir()):
            (member := tarfile.TarInfo(file.name)).size = file.stat().st_size
            archive.addfile(member, io.BytesIO(file.read_bytes()))


if __name__ == "__main__":
    main()
