import gzip

import pytest

from streamlm import Model, StreamlmWarning
from streamlm.base.errors import InputError
from tests.support import (
    assert_same_model,
    reference_data,
    run_json,
    stored_ngrams,
    zipf_lines,
)

pytestmark = pytest.mark.filterwarnings(
    "error::streamlm.StreamlmWarning", "ignore:.*lacks rare n-grams"
)


@pytest.fixture
def imported(new_path):
    def import_(text, **options):
        (source := new_path(".counts")).write_text(text)
        return Model.import_files(new_path(), source, **options)

    return import_


def assert_normalised(path, contexts):
    for spec in ("mkn", "katz", "witten-bell"):
        for context in contexts:
            assert Model(path, spec).distribution(context).sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("order", "lines"), [(1, 50), (2, 50), (4, 15_000)])
def test_counts_go_out_and_come_back(trained, new_path, order, lines):
    original = trained([*zipf_lines(lines), "<S> 12 <unk> é"], order=order)
    original.export(output := new_path(".counts.gz"), "counts")
    model = Model.import_files(new_path(), output, memory="1M")
    assert model.info()["exact"]
    for each in (original, model):
        each.ingest(["w1 new w2"])
    assert_same_model(model.path, original.path)


def test_a_fixed_vocabulary_comes_back_with_its_unseen_words(trained, new_path):
    original = trained(zipf_lines(50, words=5), vocab=["w1", "w2", "w3", "w4", "unseen", "ünseen"])
    original.export(output := new_path(".counts"))
    with pytest.warns(StreamlmWarning, match="2 word.* the count 0"):
        model = Model.import_files(new_path(), output)
    for each in (original, model):
        each.ingest(["w1 new w2"])
    assert_same_model(model.path, original.path)
    assert model.settings == original.settings and "unseen" in model
    assert model.score("w1 unseen new") == original.score("w1 unseen new")


def test_thresholded_counts_get_an_estimator_that_suits_them(imported):
    with pytest.warns(StreamlmWarning, match="default estimator is witten-bell"):
        model = imported("and 400000\ncat 2000\naardvark 3\nand cat 50\ncat and 70\n")
    assert model.logprob("and") - model.logprob("cat") == pytest.approx(2.301, abs=1e-3)
    assert model.logprob("aardvark") < -5


def test_files_are_summed_and_cut_to_an_order(trained, new_path):
    lines, outputs = zipf_lines(200), [new_path(), new_path()]
    for part, output in zip((lines[:80], lines[80:]), outputs, strict=True):
        trained(part, order=4).export(output, "counts")
    model = Model.import_files(new_path(), outputs, order=2)
    assert_same_model(model.path, trained(lines, order=2).path)


def test_mitlms_file_equals_its_text(trained, new_path):
    with pytest.warns(StreamlmWarning, match="lacks 1 n-gram.*'</s>'"):
        model = Model.import_files(new_path(), reference_data("counts/mitlm_small.counts"))
    text = reference_data("counts/small.txt")
    assert_same_model(model.path, trained(text.read_text().splitlines()).path)
    assert model.info()["exact"]
    with pytest.raises(InputError, match="line 1.*streamlm ingest"):
        Model.import_files(new_path(), text)


def test_the_toy_web1t_folder(new_path):
    path = new_path()
    report = run_json("import", path, reference_data("counts/web1t"))
    assert (report["ngrams"], report["exact"]) == ([21, 10, 4], False)
    model = Model(path, "stupid")
    assert model.count("<s>") == model.count("</s>") == 95_119_665_584
    assert (model.count("<unk>"), model.count("xxx")) == (21_594_821_357, 1)
    assert 10 ** model.logprob("a", ["of"]) == pytest.approx(3668 / 12_765_289_150)
    assert 10 ** model.logprob("(", ["of", "the"]) == pytest.approx(50 / 854)
    assert_normalised(path, [[], ["of"], [",", "the"], ["of", "the"]])
    model.check()


def test_only_the_counts_of_a_web1t_folder_are_read(tmp_path):
    unigrams = b"<S>\t3\n</S>\t3\na\t3\n"
    files = {
        "readme.txt": b"About this corpus\n",
        "data/1gms/total": b"9\n",
        "data/1gms/vocab.gz": gzip.compress(unigrams),
        "data/1gms/vocab_cs.gz": gzip.compress(unigrams),
        "data/2gms/2gm.idx": b"2gm-0000.gz\t<S> a\n",
        "data/2gms/2gm-0000.gz": gzip.compress(b"<S> a\t3\na </S>\t3\n"),
    }
    for name, content in files.items():
        (path := tmp_path / "web" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    model = Model.import_files(tmp_path / "web.db", tmp_path / "web")
    assert (model.count("a"), model.count("<s> a"), model.info()["exact"]) == (3, 3, True)


def test_thresholded_counts_keep_the_mass_that_they_lack(trained, new_path):
    original = trained(zipf_lines(500, words=50))
    original.export(output := new_path(), "counts", min_count="1,3,3")
    model = Model.import_files(new_path(), output)
    assert model.info()["approximations"] == ["thresholded"]
    ours, theirs = Model(model.path, "stupid"), Model(original.path, "stupid")
    for *context, word in stored_ngrams(model.path):
        assert ours.logprob(word, context) == pytest.approx(theirs.logprob(word, context))
    model.ingest(["w1 new w2"])
    assert_normalised(model.path, [[], ["w1"], ["w1", "w2"], ["<s>", "w1"], ["w1", "new"]])


def test_missing_shorter_ngrams_are_repaired(imported):
    with pytest.warns(StreamlmWarning, match="lacks 7 n-gram"):
        model = imported("p q r\t2\nx q r 3\r\n\nnever seen 0\n")
    counts = {" ".join(g): count for g, (count, _) in stored_ngrams(model.path).items()}
    assert counts == {
        **{"p q r": 2, "x q r": 3, "q r": 5, "p q": 2, "x q": 3},
        **{"p": 2, "x": 3, "q": 5, "r": 5},
    }
    assert "never" not in model
    assert_normalised(model.path, [[], ["p", "q"]])


def test_the_top_order_alone_gives_the_whole_model(trained, imported):
    original = trained(zipf_lines(100))
    ngrams = stored_ngrams(original.path).items()
    with pytest.warns(StreamlmWarning, match="lacks"):
        model = imported("".join(f"{' '.join(g)}\t{c}\n" for g, (c, _) in ngrams if len(g) == 3))
    assert_same_model(model.path, original.path)


def test_ngrams_across_sentences_are_left_out(imported):
    with pytest.warns(StreamlmWarning, match="left out 2"):
        model = imported("<s> 1\na 1\n</s> 1\n<s> a 1\na </s> 1\n<s> <s> 1\n</s> a 1\n")
    assert model.info()["ngrams"] == [4, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a 1\nb -1\n", "line 2.*whole count"),
        ("a 1\nb 0.5\n", "line 2.*whole count"),
        (f"a 1\n\nb {2**64 + 1}\n", "line 3.*below 2\\^62"),
        ("a 1\n7\n", "line 2.*no words"),
        (f"a {2**61}\nb {2**61}\n", "add up"),
        ("a " * 40 + "1\n", "40 words"),
        ("a" * 3_000_000, "line 1.*no n-gram"),
        ("", "no counts"),
        ("<s> 4\n", "no counts"),
        ("SQLite format 3\0", "SQLite"),
    ],
    ids=range(10),
)
def test_errors_leave_nothing(imported, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        imported(text)
    assert [path.suffix for path in tmp_path.iterdir()] == [".counts"]
