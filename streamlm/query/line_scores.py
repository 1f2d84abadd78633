"""One result per line or record of input, as `streamlm score` prints them."""

import dataclasses
import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamlm.base.ids import EOS
from streamlm.query.questions import Questions, view_of
from streamlm.query.ranks import ranks_of
from streamlm.query.results import ScoredText, perplexity_of
from streamlm.text.pieces import Piece, ReadOptions
from streamlm.text.sources import STDIN, PathLike, list_files, read_file
from streamlm.text.tokenizers import canonical_texts

Paths = PathLike | Iterable[PathLike]
Results = list[dict[str, Any]]


def score_text(
    model: Questions, text: str, *, words: bool, ranks: bool = False
) -> Iterator[Results]:
    for canonical in canonical_texts([text], model.settings, one_line_each=True):
        yield score_canonical(model, canonical, words=words, ranks=ranks)


def score_file(
    model: Questions, paths: Paths, options: ReadOptions, *, words: bool, ranks: bool = False
) -> Iterator[Results]:
    return (
        results for _, results in scored_pieces(model, paths, options, words=words, ranks=ranks)
    )


def scored_pieces(
    model: Questions, paths: Paths, options: ReadOptions, *, words: bool, ranks: bool = False
) -> Iterator[tuple[Piece, Results]]:
    """Results come as soon as their lines do, so a pipe can be asked one line at a time."""
    lines = _Lines(model, list_files(paths), options)
    while not lines.ended:
        for piece in lines.whole():
            yield piece, score_canonical(model, piece.text, words=words, ranks=ranks)
        if not lines.ended:
            yield Piece(b"", None), [_score_long_line(model, lines.long_line(), words, ranks)]


def log10_probs_of_files(
    model: Questions, files: list[str], options: ReadOptions
) -> Iterator[np.ndarray]:
    """Only the `log10_prob` of `score_file`, and much faster."""
    lines = _Lines(model, files, options)
    stored = all(map(is_stored, files))
    while not lines.ended:
        texts = (piece.text for piece in lines.whole())
        # Reading ahead pays, but a pipe's next line may be waiting for this one's answer.
        for batch in [texts] if stored else ([text] for text in texts):
            with view_of(model) as view:
                for scored in view.score_lines(batch, bos=True, eos=True):
                    yield scored.line_log10_probs()
        if not lines.ended:
            yield np.array([_score_long_line(model, lines.long_line(), False)["log10_prob"]])


def is_stored(path: str) -> bool:
    """It can be read ahead, and again, unlike a pipe."""
    return path != STDIN and (os.path.isfile(path) or not os.path.exists(path))


def score_canonical(model: Questions, text: bytes, *, words: bool, ranks: bool = False) -> Results:
    """Whole lines of canonical text."""
    if not text:
        return []
    with view_of(model) as view:
        (scored,) = view.score_lines([text], bos=True, eos=True)
        places = ranks_of(view, scored) if ranks else []
    columns = (
        scored.line_log10_probs(),
        scored.line_counts(scored.predicted),
        scored.line_counts(scored.oov),
    )
    results = list(map(_result, *(column.tolist() for column in columns)))
    if words:
        tokens = _token_results(scored, text)
        if ranks:
            tokens = (token | {"rank": rank} for token, rank in zip(tokens, places, strict=True))
        for result in results:
            result["words"] = [next(tokens) for _ in range(result["tokens"])]
    return results


class _Lines:
    """Files as runs of whole lines, between the lines that are too long to hold."""

    def __init__(self, model: Questions, files: list[str], options: ReadOptions) -> None:
        options = dataclasses.replace(options, by_line=True)
        read = (read_file(each, model.settings, options) for each in files)
        self._pieces = (piece for pieces in read for piece in pieces if piece.text)
        self._put_back: Piece | None = None
        self.ended = False

    def whole(self) -> Iterator[Piece]:
        while piece := self._next():
            if not piece.text.endswith(b"\n"):
                self._put_back = piece
                return
            yield piece
        self.ended = True

    def long_line(self) -> Iterator[bytes]:
        while piece := self._next():
            text, newline, rest = piece.text.partition(b"\n")
            yield text + newline
            if newline:
                self._put_back = piece._replace(text=rest) if rest else None
                return

    def _next(self) -> Piece | None:
        piece, self._put_back = self._put_back, None
        return piece or next(self._pieces, None)


def _score_long_line(
    model: Questions, texts: Iterable[bytes], words: bool, ranks: bool = False
) -> dict[str, Any]:
    if words:
        return score_canonical(model, b"".join(texts), words=True, ranks=ranks)[0]
    with view_of(model) as view:
        total = view.evaluate([texts])
    return _result(total.log10_prob, total.tokens, total.oov)


def _result(log10_prob: float, tokens: int, oov: int) -> dict[str, Any]:
    perplexity = perplexity_of(log10_prob, tokens)
    return {"log10_prob": log10_prob, "tokens": tokens, "oov": oov, "perplexity": perplexity}


def _token_results(scored: ScoredText, text: bytes) -> Iterator[dict[str, Any]]:
    """Unknown words keep their spelling, which the ids have lost."""
    written = (word for word in text.replace(b"\0", b" ").split() if word not in (b"<s>", b"</s>"))
    ids = scored.tokens.ids[scored.predicted].tolist()
    for id_, (log10_prob, order, oov) in zip(ids, scored.token_scores(), strict=True):
        word = "</s>" if id_ == EOS else next(written).decode()
        yield {"word": word, "log10_prob": log10_prob, "order": order, "oov": oov}
