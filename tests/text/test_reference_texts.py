import math

import pytest

from streamlm import Model
from streamlm.base.errors import StreamlmWarning
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import read_file
from streamlm.text.vocabularies import read_vocabulary
from tests.support import assert_same_model, reference_data
from tests.text.streams import PLAIN, sentences_in


@pytest.mark.parametrize(
    "name, encoding",
    [
        ("de_verwandlung.latin1.txt", "cp1252"),
        ("ru_ruslan_i_ludmila.cp1251.txt", "cp1251"),
        ("zh_sanguo.gbk.txt", "gb18030"),
    ],
)
def test_legacy_encodings(name, encoding, caplog):
    path = reference_data("text") / name
    expected = path.read_text(name.split(".")[1]).encode()
    assert sentences_in(read_file(str(path), PLAIN, ReadOptions())) == sentences_in([expected])
    assert encoding in caplog.text


@pytest.mark.filterwarnings("ignore:.*end no sentence")
@pytest.mark.parametrize("tokenizer", ["whitespace", "words", "chars"])
def test_every_script_ingests(tokenizer, trained):
    models = {}
    for path in reference_data("text").iterdir():
        models[path.name] = trained([], 2, tokenizer=tokenizer)
        assert models[path.name].ingest_files(path, strict=True).sentences > 100
    assert_same_model(models["ar_mars.utf16le-bom.txt"].path, models["ar_mars.utf8.txt"].path)


def test_raw_novels(trained):
    model = trained([], 2, tokenizer="words", lowercase=True)
    with pytest.warns(StreamlmWarning, match="mansfield_park.* 1 bad byte .*line 15252"):
        model.ingest_files(reference_data("austen/raw"))
    assert model.count("universally acknowledged") >= 1
    assert model.count(". darcy") > 200 > 5 * model.count("<s> darcy")


def test_a_closed_vocabulary_matches_srilm(new_path):
    folder = reference_data("two_cities")
    words = read_vocabulary(str(folder / "98c1v.txt"))
    # SRILM keeps -pau-, its pause, out of the distribution.
    model = Model.create(new_path(), 3, vocab=set(words) - {"-pau-"}, estimator="kn")
    model.ingest_files(folder / "98c1.txt")
    rows = [line.split("\t") for line in (folder / "srilm_ukn3_vocab_unk.arpa").open()]
    entries = [(float(row[0]), row[1].split()) for row in rows if row[1:] and float(row[0]) > -99]
    assert len(entries) > 1000
    for expected, (*context, word) in entries:
        assert math.isclose(model.logprob(word, context), expected, abs_tol=1e-5)
