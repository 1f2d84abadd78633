import pytest

from streamlm import Model, ModelError, StreamlmWarning, UsageError
from tests.formats.arpa.oracle import read_arpa, scores_of, token_scores
from tests.subword_support import SENTENCES, subword_tokenizer
from tests.support import zipf_lines

# Ids 33 and 60 become U+0085 and U+00A0, which Python takes for white space.
LINES = [line.replace("w", "") for line in zipf_lines(400, words=70)] + ["33 60 33"]
MARKERS = ("<s>", "</s>", "<unk>")


def by_ids(path):
    """The file's entries with decimal ids for words, once it has what NeMo's loader needs."""
    header = path.read_text(encoding="utf-8").split("\n\n")[0].split("\n")
    entries = read_arpa(path)
    sizes = [sum(len(ngram) == n for ngram in entries) for n in range(1, len(header))]
    assert header == ["\\data\\", *(f"ngram {n}={size}" for n, size in enumerate(sizes, 1))]
    assert all(sizes)
    for ngram in entries:
        assert len(ngram) == 1 or (
            {ngram[1:], ngram[:-1]} <= entries.keys() and "<unk>" not in ngram
        )
    return {
        tuple(word if word in MARKERS else str(ord(word) - 100) for word in ngram): values
        for ngram, values in entries.items()
    }


def listed_scores(entries, order, lines):
    return pytest.approx(
        [p for line in lines for p in token_scores(entries, order, line)], abs=1e-5
    )


def test_every_suffix_is_listed_after_pruning(trained, new_path):
    model = trained(LINES, order=5, tokenizer="ids")
    result = model.prune(pruned := new_path(), entropy=2e-4)
    written = model.export(output := new_path(".arpa"), "nemo", entropy=2e-4)
    assert sum(written["ngrams"]) > sum(result.after)
    assert scores_of(Model(pruned), LINES[-40:]) == listed_scores(by_ids(output), 5, LINES[-40:])


@pytest.mark.parametrize("library", ["sentencepiece", "hf"])
def test_pieces_are_spelled_by_their_ids(library, trained, new_path, tmp_path):
    tokenizer, encode = subword_tokenizer(library, tmp_path)
    model = trained(SENTENCES, tokenizer=tokenizer)
    model.export(output := new_path(".arpa"), "nemo")
    lines = [" ".join(map(str, encode(sentence))) for sentence in SENTENCES]
    assert scores_of(model, SENTENCES) == listed_scores(by_ids(output), 3, lines)
    model.export(plain := new_path(".arpa"))
    Model(plain, tokenizer=tokenizer).export(again := new_path(".arpa"), "nemo")
    assert read_arpa(again) == read_arpa(output)


def test_longer_ngrams_with_the_unknown_word_are_left_out(trained, new_path):
    model = trained(["1 2 3", "1 <unk> 3"], tokenizer="ids")
    with pytest.warns(StreamlmWarning, match="left out 5 n-gram"):
        model.export(output := new_path(".arpa"), "nemo")
    assert scores_of(model, ["1 2 3"]) == listed_scores(by_ids(output), 3, ["1 2 3"])


def test_what_nemo_cannot_spell_is_refused(trained, new_path):
    with pytest.raises(UsageError, match="needs a tokenizer's ids"):
        trained(["a b"]).export(new_path(".arpa"), "nemo")
    with pytest.raises(ModelError, match="id 55196 .* at most 55,196"):
        trained(["1 55196"], tokenizer="ids").export(new_path(".arpa"), "nemo")
