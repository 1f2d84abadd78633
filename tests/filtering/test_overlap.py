import json

import numpy as np
import pytest

from streamlm import Model, StreamlmWarning, UsageError
from tests.support import run, zipf_lines

TRAINING = zipf_lines(1500, seed=1, words=300)
# New lines, old lines, and pairs of old lines.
ASKED = [*zipf_lines(300, seed=2, words=400), *TRAINING[:50], "", "w1 </s> w1 w2 <s> w1 w1 w1 w1"]
ASKED += [f"{one} {other}" for one, other in zip(TRAINING[50:150], TRAINING[150:], strict=False)]


def expected(training, lines, n):
    """Rows of (n-grams, seen, longest), by sets."""

    def sentences(line):
        return [each.split() for each in line.replace("<s>", "</s>").split("</s>")]

    def ngrams(words):
        return [tuple(words[at : at + n]) for at in range(len(words) - n + 1)]

    known = {each for line in training for words in sentences(line) for each in ngrams(words)}
    rows = []
    for line in lines:
        found, covered = [], ""
        for words in sentences(line):
            found += (hits := [each in known for each in ngrams(words)])
            covered += "".join(
                " x"[any(hits[max(at - n + 1, 0) : at + 1])] for at in range(len(words))
            )
            covered += " "
        rows.append([len(found), sum(found), max(map(len, covered.split()), default=0)])
    return np.array(rows)


def rows_of(overlap):
    return np.column_stack([overlap.ngrams, overlap.seen, overlap.longest])


@pytest.mark.parametrize("is_warm", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3, 6, None])
def test_an_exact_model_agrees_with_sets(trained, monkeypatch, n, is_warm):
    if not is_warm:
        monkeypatch.setattr("streamlm.query.tree_scorer.TreeScorer.warm", False)
    model = trained(TRAINING[:1000], order=13)
    model.ingest(TRAINING[1000:])
    overlap = model.overlap(ASKED, n)
    assert rows_of(overlap).tolist() == expected(TRAINING, ASKED, n or 13).tolist()
    assert (overlap.false_positive_rate, overlap.expected_false_share, overlap.caveat) == (
        0,
        0,
        None,
    )


@pytest.mark.parametrize("kind", ["tiered", "frozen"])
@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_filters_never_miss(trained, new_path, monkeypatch, kind, n):
    monkeypatch.setattr("streamlm.filtering.matcher._TOKENS_PER_PART", 1000)
    model = trained(TRAINING[:700], order=5, bloom=kind == "tiered")
    model.ingest(TRAINING[700:])
    if kind == "frozen":
        model.export(path := new_path(), "bloom")
        model = Model(path)
    own = model.overlap(TRAINING, n)
    assert own.seen.tolist() == own.ngrams.tolist() and own.caveat is None
    overlap, (ngrams, seen, _) = model.overlap(ASKED, n), expected(TRAINING, ASKED, n).T
    assert overlap.ngrams.tolist() == ngrams.tolist() and (overlap.seen >= seen).all()
    assert (overlap.seen - seen).sum() <= 2 * overlap.false_positive_rate * (
        ngrams - seen
    ).sum() + 2


def test_the_expected_false_share_is_about_the_real_one(trained, new_path):
    trained(training := zipf_lines(6000, words=3000)).export(path := new_path(), "bloom", bits=3)
    asked = zipf_lines(3000, seed=3, words=3000)
    overlap = Model(path).overlap(asked, 2)
    false = overlap.seen.sum() - expected(training, asked, 2)[:, 1].sum()
    assert false > 300
    assert overlap.expected_false_share == pytest.approx(false / overlap.seen.sum(), rel=0.2)


def test_it_says_when_it_may_miss(trained, new_path):
    pruned, dropped = trained(TRAINING), trained(TRAINING, bloom=True)
    dropped.export(frozen := new_path(), "bloom")
    pruned.export(arpa := new_path(".arpa"))
    pruned.prune(min_count="1,2", in_place=True)
    dropped.compact(drop_filters=True)
    reasons = {pruned: "pruned", dropped: "Bloom tier", Model(frozen): "Bloom tier"}
    for model, reason in (reasons | {Model(arpa): "another toolkit"}).items():
        with pytest.warns(StreamlmWarning, match=reason):
            overlap = model.overlap(ASKED)
        assert reason in overlap.caveat
    assert rows_of(overlap).tolist() == expected(TRAINING, ASKED, 3).tolist()


def test_retired_filters_void_the_promise(trained):
    model = trained([], order=5, bloom=True)
    with pytest.warns(StreamlmWarning, match="retires"):
        for seed in range(6):
            model.ingest(zipf_lines(1500, seed), max_size="400K")
    with pytest.warns(StreamlmWarning, match="retired"):
        model.overlap(ASKED)


def test_unknown_words_are_not_the_unk_of_the_training_text(trained):
    lines = ["a <unk> b", "a new b", "a <UNK> b"]
    assert trained(["a <unk> b"]).overlap(lines).seen.tolist() == [1, 0, 1]
    closed = trained(["a old b"], vocab=["a", "b", "unused"])
    assert closed.overlap(lines).seen.tolist() == [1, 1, 1]
    assert closed.overlap(["a unused"], 1).seen.tolist() == [1]


def test_an_unbroken_model_finds_text_however_it_is_wrapped(trained):
    model = trained(["It rained. We", "stayed in."], 5, tokenizer="words", unbroken=True)
    assert rows_of(model.overlap(["So: It rained.\nWe stayed out"])).tolist() == [[4, 1, 5]]


@pytest.mark.parametrize("n", [0, 4, 2.5])
def test_n_must_be_within_the_order(trained, n):
    with pytest.raises(UsageError, match="from 1 to 3"):
        trained(["a b"]).overlap(["a"], n)


def test_the_command_answers_each_record(trained, tmp_path):
    model = trained(["a b c d"])
    (file := tmp_path / "a.jsonl").write_text('{"text": "x a b c\\nb c d"}\n{"text": ""}\n')
    assert rows_of(model.overlap_files(file)).tolist() == [[3, 2, 3], [0, 0, 0]]
    result = run("overlap", model.path, file, "-", "--n", 2, "--json", stdin="c d a b\n")
    rows = [list(json.loads(line).values()) for line in result.stdout.splitlines()]
    assert rows == [[5, 4, 3, 0], [0, 0, 0, 0], [3, 2, 4, 0]]
    assert "seen 6 of 8 2-grams" in result.stderr
