"""Each scene runs in a folder of its own. Together they reach every kernel, and a test holds that.

The KenLM binaries beside this file hold two bigrams. `twins.bin` lists its one word twice.
"""

import json
import shlex
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from streamlm import Mixture, Model
from streamlm.cli.main import cli
from streamlm.compat import kenlm
from streamlm.estimators.registry import estimator_classes
from streamlm.query.questions import view_of
from streamlm.query.tree_scorer import TreeScorer

_TABLE_SECONDS = 300


def write_texts() -> None:
    random = np.random.default_rng(0)
    for name, count in (("train", 2000), ("test", 200), ("long", 30_000)):
        ranks = (random.zipf(1.3, (count, 8)) % 3000).tolist()
        Path(name).write_text("".join(" ".join(map("w{}".format, row)) + "\n" for row in ranks))
    Path("prose").write_text("The cat sat. Él vio 12 gatos, 猫!\n" * 20, "utf-8")


def run(*commands: str) -> None:
    for command in commands:
        cli.main(shlex.split(command), "streamlm", standalone_mode=False)


def ask(model: str) -> None:
    run(f"score {model} test", f"score {model} test --words", f"ppl {model} test")
    run(
        f"score {model} --text 'w1 w2'",
        f"predict {model} w1 --prefix w",
        f"generate {model} --seed 1",
    )


def ask_from_python(model: Model | Mixture) -> None:
    """The second call of each kind takes the short way."""
    for _ in range(2):
        model.score_batch(Path("train").read_text().splitlines())
        model.score("w1 w2")
        model.full_scores("w1 w2")
        model.next_scores(["w1", "w1 w2"])


def ask_word_by_word(model: kenlm.Model) -> None:
    for _ in range(3):
        model.score("w1 w2")
        model.BaseScore(kenlm.State(), "w1", kenlm.State())


def query() -> None:
    run("ingest m train", "count m 'w1 w2'", "vocab m", "info m --counts-of-counts")
    ask("m")
    ask_from_python(Model("m"))
    ask_word_by_word(kenlm.Model("m"))


def learn() -> None:
    run("ingest words prose --tokenizer words --lowercase --map-numbers")
    run("ingest characters prose --tokenizer chars", "ingest m train", "ingest m test --dedupe")
    run("ingest m train --again --dedupe", "compact m")
    run("ingest large long --memory 1M", "merge m large -o sum", "check sum", "forget large long")
    run("ingest small long --max-size 256K", "ingest fading long --half-life 20K")
    run("ingest recent long --window 50K")
    Path("list").write_text("".join(f"w{number}\n" for number in range(20_000)))
    run("ingest wordy list", "ingest wordy prose")  # a small change, among many words


def estimators() -> None:
    run("ingest m train")
    run("tune m test -e held-out", "tune m test -e deleted")
    for name in estimator_classes():
        if name not in ("adaptive", "class"):  # those have a scene of their own
            run(f"ppl m test -e {name}", f"predict m w1 -e {name}")
    run("tune m test -e jelinek-mercer", "compare m test -e mkn -e katz")


def convert() -> None:
    run("ingest m train", "export m -o arpa", "export m -o counts --format counts")
    run("export m -o katz -e katz", "import of-arpa arpa", "import of-counts counts")
    run("prune m -o by-count --min-count 1,2", "prune m -o by-entropy --entropy 1e-5")
    Path("books").write_text("amber fox\t1998\t30\t7\namber fox\t1999\t12\t5\n")
    run("import of-books books", "export m -o rows --format sqlite", "ppl by-entropy test")
    ask("of-arpa")


def mix_and_select() -> None:
    run("ingest m train", "ingest n test", "mix m n --dev test -o mixed")
    run("select m test --keep 50% --against n -o kept", "overlap m test")
    ask("m --mix n")
    ask_from_python(Mixture(["m", "n"]))


def adapt() -> None:
    run("ingest m train", "tune m test -e adaptive")
    ask("m -e adaptive")
    run("tune m test -e adaptive:classes=true", "ingest m test")
    ask("m -e adaptive:classes=true")
    ask("m -e class")


def approximate() -> None:
    run("ingest tiered train --bloom", "ingest tiered test", "overlap tiered test")
    run("ingest m train", "export m -o frozen --format bloom", "overlap frozen test")
    ask("tiered")
    ask("frozen")
    run("export m -o quantized --quantize 8", "export m -o golomb --format golomb --bits 4")
    ask("golomb")
    ask("quantized")


def read_binaries() -> None:
    for binary in sorted(Path(__file__).parent.glob("*.bin")):
        name = shlex.quote(str(binary))
        ask(name)
        run(f"check {name}")
        ask_from_python(Model(binary))
        ask_word_by_word(kenlm.Model(binary))
    run(f"import m {name}")


def split_into_subwords() -> None:
    if find_spec("tokenizers"):
        model = {"type": "WordLevel", "vocab": {"<unk>": 0, "w1": 1}, "unk_token": "<unk>"}
        described = {"version": "1.0", "model": model, "pre_tokenizer": {"type": "Whitespace"}}
        Path("tokenizer.json").write_text(json.dumps(described))
        run("ingest m test --tokenizer hf:tokenizer.json")
    elif find_spec("sentencepiece"):
        from sentencepiece import SentencePieceTrainer

        SentencePieceTrainer.train(input="test", model_prefix="pieces", vocab_size=50)
        run("ingest m test --tokenizer sentencepiece:pieces.model")


def build_a_table() -> None:
    """It comes only after a great many questions, and in the background."""
    run("ingest m train")
    model, lines = Model("m"), Path("long").read_text().splitlines()
    deadline = time.monotonic() + _TABLE_SECONDS
    with view_of(model) as view:
        assert isinstance(scorer := view.scorer, TreeScorer)
        while not scorer.table and time.monotonic() < deadline:
            model.score_batch(lines)
            time.sleep(0.05)
    ask_from_python(model)


# The longest come first, so that the processes end together.
SCENES = [query, learn, convert, estimators, approximate, read_binaries, adapt, mix_and_select]
SCENES += [build_a_table, split_into_subwords]
