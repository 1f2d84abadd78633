"""Fits the parameters that an untuned `adaptive` uses, and rewrites streamlm/adaptive/defaults.py.

One set has to serve every model, so it is fitted to models of several orders and sizes at once.
"""

import argparse
import contextlib
import math
import tempfile
import textwrap
from pathlib import Path

from streamlm import Model
from streamlm.adaptive import defaults
from streamlm.adaptive.trainer import HeldOut, fit_jointly
from streamlm.base.resources import Resources
from streamlm.estimators.adaptive import SHAPES, Adaptive
from streamlm.store.snapshot import read_model
from streamlm.text.tokenizers import canonical_texts

# The order, the lines of training text (None for all), and whether its tokens are characters.
CASES = [
    (2, 3_000, False),
    (2, 100_000, False),
    (3, 20_000, False),
    (3, None, False),
    (4, 3_000, False),
    (5, 50_000, False),
    (5, None, False),
    (3, 3_000, True),
    (6, 20_000, True),
]
TOKENS_PER_CASE = 50_000
HEADER = '''"""The parameters of an untuned `adaptive`. Written by bench/adaptive_defaults.py."""

# fmt: off
DEFAULTS = {
'''


def spelled_out(lines: list[str]) -> list[str]:
    return [" ".join(line.replace(" ", "_")) for line in lines]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", type=Path, help="plain, tokenised text")
    parser.add_argument("dev", type=Path, help="held-out text")
    given = parser.parse_args()
    train, dev = (path.read_text("utf-8").splitlines() for path in (given.train, given.dev))
    resources, cases = Resources.of("2G"), []
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        for number, (order, size, characters) in enumerate(CASES):
            prepare, path = spelled_out if characters else list, Path(folder) / f"{number}.db"
            with Model.create(path, order) as model:
                model.ingest(prepare(train[:size]))
                texts = list(canonical_texts(prepare(dev), model.settings, one_line_each=False))
            snapshot = stack.enter_context(read_model(path))
            cases.append(HeldOut.of(snapshot, [texts], resources.memory, TOKENS_PER_CASE))
        zeros = {name: (0.0,) * math.prod(shape) for name, shape in SHAPES.items()}
        fitted = fit_jointly(cases, Adaptive(**zeros), resources)
    entries = []
    for name, numbers in fitted.items():
        rows = textwrap.wrap(" ".join(f"{round(number, 3) + 0}," for number in numbers), 92)
        entries += [f'    "{name}": (', *(f"        {row}" for row in rows), "    ),"]
    Path(defaults.__file__).write_text(HEADER + "\n".join([*entries, "}\n"]))


if __name__ == "__main__":
    main()
