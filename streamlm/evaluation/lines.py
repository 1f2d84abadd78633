"""One result per line of input, as `streamlm score` prints them."""

from collections.abc import Iterator
from typing import Any

from streamlm.ids import EOS
from streamlm.query.questions import Questions
from streamlm.query.results import ScoredText, perplexity_of
from streamlm.text.reading import ReadOptions
from streamlm.text.sources import read_file
from streamlm.text.tokenizers import canonical_texts

Results = list[dict[str, Any]]


def score_text(model: Questions, text: str, *, words: bool) -> Iterator[Results]:
    for canonical in canonical_texts([text], model.settings, one_line_each=True):
        yield score_canonical(model, canonical, words=words)


def score_file(
    model: Questions, path: str, options: ReadOptions, *, words: bool
) -> Iterator[Results]:
    """Results come as soon as their lines do, so a pipe can be asked one line at a time."""
    unfinished: list[bytes] = []
    for piece in read_file(path, model.settings, options):
        unfinished.append(piece.text)
        if piece.text.endswith(b"\n"):
            yield score_canonical(model, b"".join(unfinished), words=words)
            unfinished = []


def score_canonical(model: Questions, text: bytes, *, words: bool) -> Results:
    """Whole lines of canonical text."""
    with model._view() as view:
        (scored,) = view.score_lines([text], bos=True, eos=True)
    columns = (
        scored.line_log10_probs(),
        scored.line_counts(scored.predicted),
        scored.line_counts(scored.oov),
    )
    results: Results = [
        {"log10_prob": total, "tokens": size, "oov": oov, "perplexity": perplexity_of(total, size)}
        for total, size, oov in zip(*(column.tolist() for column in columns), strict=True)
    ]
    if words:
        tokens = _token_results(scored, text)
        for result in results:
            result["words"] = [next(tokens) for _ in range(result["tokens"])]
    return results


def _token_results(scored: ScoredText, text: bytes) -> Iterator[dict[str, Any]]:
    """Unknown words keep their spelling, which the ids have lost."""
    written = (word for word in text.replace(b"\0", b" ").split() if word not in (b"<s>", b"</s>"))
    ids = scored.tokens.ids[scored.predicted].tolist()
    for id_, (log10_prob, order, oov) in zip(ids, scored.token_scores(), strict=True):
        word = "</s>" if id_ == EOS else next(written).decode()
        yield {"word": word, "log10_prob": log10_prob, "order": order, "oov": oov}
