import json
import pickle
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from streamlm import DamagedModelError, InputError, Mixture, Model, ModelError, UsageError
from streamlm.base.settings import Settings
from streamlm.text.subwords import chosen_tokenizer, subwords_of
from tests.subword_support import SENTENCES, byte_level_file, sentencepiece_file, subword_tokenizer
from tests.support import assert_same_model, run, run_json
from tests.text.streams import read

UNSEEN = ["The dog fed the café.", "New York cats sat", "", "  on\tthe mat "]


@pytest.fixture(params=["sentencepiece", "hf"])
def tokenizer(request, tmp_path):
    return subword_tokenizer(request.param, tmp_path)


def test_scores_are_those_of_the_librarys_own_ids(tokenizer, trained):
    spec, encode = tokenizer
    lines = [*SENTENCES, "the cat in New York"] * 4
    model, numbered = trained(lines, tokenizer=spec), trained(map(encode, lines), tokenizer="ids")
    assert_same_model(model.path, trained(map(encode, lines), tokenizer=spec).path)
    Path(spec.partition(":")[2]).unlink()
    for each in (model, Model(model.path), pickle.loads(pickle.dumps(model))):
        for line in [*SENTENCES, UNSEEN[0], ""]:
            assert each.score(line) == each.score(encode(line)) == each.score_batch([line])[0]
    # The numbered model has one word more, if it learned the library's unknown id.
    if "<unk>" not in subwords_of(model.settings).words_of(encode(lines[-1])):
        expected = numbered.score_batch(map(encode, UNSEEN))
        assert model.score_batch(UNSEEN) == pytest.approx(expected)
    assert model.info()["tokens"] == numbered.info()["tokens"]


def test_files_records_and_very_long_lines_are_split_as_strings_are(
    tokenizer, trained, tmp_path, monkeypatch
):
    for module in ("compression", "decoder"):
        monkeypatch.setattr(f"streamlm.text.{module}.READ_BYTES", 1000)
    spec, encode = tokenizer
    lines = [*SENTENCES, " ".join(SENTENCES * 300), "The end."]
    (tmp_path / "a.txt").write_text("\n".join(lines))
    (tmp_path / "b.jsonl").write_text(json.dumps({"text": "The cat\n\nsat.\nA dog"}))
    model = trained([], tokenizer=spec)
    model.ingest_files([tmp_path / "a.txt", tmp_path / "b.jsonl"])
    expected = trained(map(encode, [*lines, "The cat", "sat.", "A dog"]), tokenizer=spec)
    assert_same_model(model.path, expected.path)


@pytest.mark.parametrize(
    "name, text, field",
    [
        ("a.csv", "1,the cat sat\n", "2"),
        ("a.srt", "1\n00:00:01,000 --> 00:00:02,000\nthe cat sat\n", None),
        ("a.html", "<html><p>the cat sat\n", None),
    ],
)
def test_a_record_that_was_held_back_starts_a_text(tokenizer, name, text, field):
    settings = Settings(tokenizer=chosen_tokenizer(tokenizer[0]))
    assert read(text, settings, name=name, field=field) == read("the cat sat", settings)


def test_answers_are_readable(tokenizer, trained):
    spec, encode = tokenizer
    model = trained(["The cat sat on the mat."] * 3, order=5, tokenizer=spec)
    assert model.generate(temperature=0) == "The cat sat on the mat."
    assert model.generate(temperature=0, prompt="The cat") == "The cat sat on the mat."
    ids, known = encode("The cat sat on the mat."), len(encode("The cat"))
    pieces = [model.predict(ids[:end], k=1)[0][0] for end in range(known, len(ids) + 1)]
    assert "".join(pieces) == " sat on the mat.</s>"
    assert model.predict(encode("The cat")) == model.predict("<s> The cat")
    second = model.predict(encode("The"), k=1)[0][0]
    assert second.startswith(" ca")
    assert [word for word, _ in model.predict("<s> The", prefix="c")] == [second]


def test_lower_case_comes_before_the_tokenizer(tokenizer, trained):
    spec, _ = tokenizer
    folded = trained(SENTENCES, tokenizer=spec, lowercase=True)
    assert_same_model(folded.path, trained(map(str.lower, SENTENCES), tokenizer=spec).path)
    assert folded.generate(prompt="THE CAT", max_words=1).startswith("the cat")


def test_copies_keep_the_tokenizer_and_others_are_refused(trained, tmp_path, new_path):
    spec, _ = subword_tokenizer("sentencepiece", tmp_path)
    other, _ = subword_tokenizer("hf", tmp_path)
    model = trained(SENTENCES, tokenizer=spec)
    model.prune(pruned := new_path(), min_count=1)
    model.export(frozen := new_path(), "bloom")
    merged = Model.merge([model.path, model.path], new_path())
    for copy in (Model(pruned), Model(frozen), merged, Model(model.path, tokenizer=spec)):
        assert copy.settings.tokenizer.data == (tmp_path / "sp.model").read_bytes()
    with pytest.raises(UsageError, match="cannot become hf:"):
        Model(model.path, tokenizer=other)
    with pytest.raises(ModelError, match="tokenizer"):
        Model.merge([model.path, trained(SENTENCES, tokenizer=other).path], new_path())
    with sqlite3.connect(pruned) as connection:
        connection.execute("DELETE FROM records WHERE kind = 'tokenizer'")
    with pytest.raises(DamagedModelError, match="tokenizer is missing"):
        Model(pruned)


def test_a_model_that_records_no_tokenizer_takes_one(trained, tmp_path):
    processor, arpa = sentencepiece_file(tmp_path / "sp.model"), tmp_path / "pieces.arpa"
    spec, lines = f"sentencepiece:{tmp_path / 'sp.model'}", [*SENTENCES, "The ж sat", "ж"]
    trained(map(processor.encode_as_pieces, lines)).export(arpa)
    tested = [*UNSEEN, "The ж sat ю"]
    expected = Model(arpa).score_batch(map(processor.encode_as_pieces, tested))
    model = Model(arpa, tokenizer=spec)
    for each in (model, pickle.loads(pickle.dumps(model)), Mixture([arpa, arpa], tokenizer=spec)):
        assert each.score_batch(tested) == pytest.approx(expected)
        assert [each.score(line) for line in tested] == pytest.approx(expected)
    printed = run("score", arpa, "--tokenizer", spec, stdin="\n".join(tested)).stdout
    assert list(map(float, printed.split())) == pytest.approx(expected)
    with pytest.raises(UsageError, match="read text in the same way"):
        Mixture([model, trained(SENTENCES)])


def test_the_command_line_stores_it(tmp_path):
    spec, encode = subword_tokenizer("hf", tmp_path)
    path = tmp_path / "m.db"
    run("ingest", path, "--tokenizer", spec, stdin=SENTENCES[0])
    added = run_json("ingest", path, "--tokenizer", spec, stdin=SENTENCES[0])
    assert added["sentences"] == 1
    assert Model(path).count(encode("The cat")) == 2


def test_truncation_and_padding_in_the_file_are_ignored(trained, tmp_path):
    cut = {"direction": "Right", "max_length": 2, "strategy": "LongestFirst", "stride": 0}
    whole = byte_level_file(tmp_path / "cut.json", truncation=cut)
    model = trained(SENTENCES, tokenizer=f"hf:{tmp_path / 'cut.json'}")
    assert len(model.full_scores(SENTENCES[1])) == len(whole.encode(SENTENCES[1]).ids) + 1


def test_words_lead_back_to_their_ids(tokenizer, trained):
    spec, encode = tokenizer
    subwords = subwords_of(trained([], tokenizer=spec).settings)
    ids = list(range(subwords.size))
    assert subwords.ids_of(subwords.words_of(ids)).tolist() == ids
    assert subwords.ids_of(["</s>", "no-such-piece"]).tolist() == [subwords.eos_id, -1]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("hf:{}/absent", "cannot read the tokenizer"),
        ("hf:{}/sp.model", "no tokenizer that hf can load"),
        ("sentencepiece:{}/tokenizer.json", "no tokenizer that sentencepiece can load"),
        ("sentencepiece", "sentencepiece:FILE"),
    ],
)
def test_a_wrong_file_is_refused_and_makes_no_model(spec, message, tmp_path):
    subword_tokenizer("hf", tmp_path), subword_tokenizer("sentencepiece", tmp_path)
    with pytest.raises(UsageError, match=message):
        Model.create(tmp_path / "m.db", tokenizer=spec.format(tmp_path))
    assert not (tmp_path / "m.db").exists()


def test_ids_come_as_text_lists_or_arrays(trained, tmp_path):
    model = trained(["5 0 17", [5, 0], np.array([5, 0, 17])], tokenizer="ids")
    assert (model.count("5 0"), model.count([0, 17]), model.count("<s> 5")) == (3, 2, 3)
    assert model.predict([5], k=1) == model.predict("<s> 5", k=1)
    assert model.generate(temperature=0, max_words=2) == "5 0"
    for bad in ("cat", "-3", "07", "1.5", "9" * 19):
        (tmp_path / "ids.txt").write_text(f"1 2\n3 {bad} 4\n")
        with pytest.raises(InputError, match=f"line 2: '{bad}' is not an id"):
            model.ingest_files(tmp_path / "ids.txt", again=True)
        with pytest.raises(InputError, match="not an id"):
            model.score(f"5 {bad}")
    with pytest.raises(UsageError, match="-1 in"):
        model.score([5, -1])
    with pytest.raises(UsageError, match="map-numbers"):
        trained([], tokenizer="ids", map_numbers=True)


@pytest.mark.parametrize("suffix", ["jsonl", "parquet"])
def test_records_may_hold_lists_of_ids_but_never_as_digits(trained, tmp_path, suffix):
    rows, path = [{"input_ids": [5, 0, 17]}, {"input_ids": [5]}], tmp_path / f"rows.{suffix}"
    if suffix == "parquet":
        table = pytest.importorskip("pyarrow").Table.from_pylist(rows)
        pytest.importorskip("pyarrow.parquet").write_table(table, path)
    else:
        path.write_text("\n".join(map(json.dumps, rows)))
    model = trained([], tokenizer="ids")
    model.ingest_files(path, field="input_ids")
    assert_same_model(model.path, trained(["5 0 17", "5"], tokenizer="ids").path)
    for other in ("whitespace", subword_tokenizer("hf", tmp_path)[0]):
        with pytest.raises(UsageError, match="lists of ids"):
            trained([], tokenizer=other).ingest_files(path, field="input_ids")
