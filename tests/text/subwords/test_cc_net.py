import json

import pytest

from streamlm import Model
from tests.subword_support import SENTENCES, sentencepiece_file
from tests.support import run

# Documents, and what cc_net's rules make of them.
NORMALISED = {
    "  The CAT sat.\nThe dog\r\n\nsat.\t ": "the cat sat.the dogsat.",
    "A naïve CAFÉ, İ: 2024 or ٣１": "a naive cafe, i: 0000 or 00",
    "“Cats”—the owner’s… «dog»–cat\x07\x85s": '"cats" - the owner\'s... "dog"-cats',
    "猫、犬。【％】．（〈a〉）？": "猫,犬.[%]. (<a>)?",
    "ΟΔΟΣ 한": "οδος \u1112\u1161\u11ab",
}


@pytest.fixture
def pair(trained, tmp_path):
    """An ARPA file of pieces and its SentencePiece model, like those that cc_net publishes."""
    options = {"normalization_rule_name": "identity", "remove_extra_whitespaces": False}
    processor = sentencepiece_file(tmp_path / "en.sp.model", **options)
    lines = [*map(str.lower, SENTENCES), *NORMALISED.values()]
    trained(map(processor.encode_as_pieces, lines)).export(tmp_path / "en.arpa")
    return tmp_path / "en.arpa", f"cc_net:{tmp_path / 'en.sp.model'}", processor


def test_a_document_is_normalised_and_scored_as_one_sentence(pair, tmp_path):
    arpa, tokenizer, processor = pair
    plain, pieces = Model(arpa), list(map(processor.encode_as_pieces, NORMALISED.values()))
    expected = [10 ** (-plain.score(each) / (len(each) + 1)) for each in pieces]
    model = Model(arpa, tokenizer=tokenizer)
    assert list(map(model.perplexity, NORMALISED)) == pytest.approx(expected)

    records = [json.dumps({"raw_content": each}) for each in NORMALISED]
    (file := tmp_path / "crawl.jsonl").write_text("\n".join(records))
    options = "--tokenizer", tokenizer, "--field", "raw_content"
    bound = sum(sorted(expected)[2:4]) / 2
    kept = run("select", arpa, file, *options, "--max-perplexity", bound).stdout.splitlines()
    assert kept == [each for each, value in zip(records, expected, strict=True) if value < bound]
