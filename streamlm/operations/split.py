"""`split`: deals the lines of a corpus into training, tuning and test text."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain, repeat
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from streamlm.base.errors import InputError, ModelError, UsageError
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.formats.output import open_output, require_output
from streamlm.store.scratch import Scratch
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import PathLike, list_files, read_documents

PARTS = ("train", "dev", "test")
_RUNS = {"block": 1, "stripe": 100, "sentence": 1}  # the sentences that go to a part together
_DRAWN_AT_ONCE, _MOST_DRAWN = 1 << 16, 10**9 - 1  # the second is NumPy's limit
_has_a_word = re.compile(rb"[^\s\0]").search


def split(
    paths: PathLike | Iterable[PathLike],
    output: PathLike,
    ratios: str | Sequence[float] = (80, 10, 10),
    *,
    by: str = "block",
    seed: int = 0,
    force: bool = False,
    **reading: Any,
) -> dict[str, int]:
    """Write train.txt, dev.txt and test.txt in the folder `output`, and return their sentences.

    `by` is `block`, `stripe` or `sentence`. `reading` is as for `ingest_files`.
    """
    shares, options = _shares_of(ratios), ReadOptions.of(**reading)
    if by not in tuple(_RUNS):
        raise UsageError(f"by is {by!r}; choose one of {', '.join(_RUNS)}")
    if not isinstance(seed, Integral) or seed < 0:
        raise UsageError(f"seed is {seed!r}; give a whole number, 0 or more")
    files, outputs = list_files(paths), [Path(output) / f"{part}.txt" for part in PARTS]
    with _folder(Path(output)), contextlib.ExitStack() as stack:
        for each in outputs:
            require_output(each, map(Path, files), "one of the files to split", force=force)
        # The parts' sizes depend on the whole, and a pipe can be read only once.
        copy = stack.enter_context(Scratch.within(Path(output), Resources.of())).folder / "text"
        text = stack.enter_context(open(copy, "w+b"))
        for texts in read_documents(files, Settings(), options):
            text.writelines(chain(texts, [b"\n"]))
        text.seek(0)
        sizes = _runs_by_part(sum(1 for _ in filter(_has_a_word, text)), shares, by)
        text.seek(0)
        parts = [stack.enter_context(open_output(each, force=force)) for each in outputs]
        written = [0] * len(parts)
        for line, part in zip(filter(_has_a_word, text), _dealt(sizes, by, seed), strict=False):
            parts[part].write(line)
            written[part] += 1
        for file in parts:  # a full disk must show before any of them takes its name
            file.flush()
    return dict(zip(PARTS, written, strict=True))


def _shares_of(ratios: str | Sequence[float]) -> list[Fraction]:
    try:
        given = ratios.split(",") if isinstance(ratios, str) else ratios
        shares = [Fraction(repr(float(each))) / 100 for each in given]
    except (TypeError, ValueError):
        shares = []
    if len(shares) != len(PARTS) or min(shares) <= 0 or not math.isclose(sum(shares), 1):
        raise UsageError(
            f"ratios is {ratios!r}; give three percentages above 0 that add up to 100, "
            "such as 80,10,10"
        )
    return shares


def _runs_by_part(sentences: int, shares: list[Fraction], by: str) -> list[int]:
    runs = -(-sentences // _RUNS[by])
    held_out = [int(share * runs) for share in shares[1:]]
    sizes = [runs - sum(held_out), *held_out]
    if not all(sizes):
        other = ", or split by sentence" if by == "stripe" else ""
        raise InputError(
            f"{sentences:,} sentences leave nothing for {PARTS[sizes.index(0)]}.txt; "
            f"give more text or a higher ratio{other}"
        )
    if by != "block" and runs > _MOST_DRAWN:
        raise InputError(f"{sentences:,} sentences are too many to draw from; split by block")
    return sizes


def _dealt(sizes: list[int], by: str, seed: int) -> Iterator[int]:
    """The part of each sentence in turn. Every way to deal the runs is equally likely."""
    if by == "block":
        yield from chain.from_iterable(map(repeat, range(len(sizes)), sizes))
        return
    random, left = np.random.default_rng(seed), np.array(sizes)
    while left.any():
        drawn = random.multivariate_hypergeometric(left, min(left.sum(), _DRAWN_AT_ONCE))
        for part in random.permutation(np.repeat(np.arange(len(sizes)), drawn)).tolist():
            yield from repeat(part, _RUNS[by])
        left -= drawn


@contextlib.contextmanager
def _folder(path: Path) -> Iterator[None]:
    """One that is made here goes again if nothing was put in it."""
    is_new = not path.exists()
    try:
        path.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise ModelError(
            f"cannot write in the folder {path}: {error.strerror or error}; check its name, "
            "your rights there, and the free space"
        ) from error
    finally:
        if is_new:
            with contextlib.suppress(OSError):
                path.rmdir()
