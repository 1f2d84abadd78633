import itertools

import pytest

from streamlm import Mixture, Model, StreamlmError, UsageError
from tests.support import reference_data, zipf_lines


def listed(path):
    """{n-gram: log10 probability}"""
    rows = (line.split("\t") for line in path.read_text().splitlines() if "\t" in line)
    return {tuple(row[1].split(" ")): float(row[0]) for row in rows}


@pytest.fixture(params=["exact", "pruned", "unigrams", "unbroken"])
def mixture(request, trained):
    unbroken = request.param == "unbroken"
    one = trained(zipf_lines(40, words=12), 4, unbroken=unbroken)
    order = 1 if request.param == "unigrams" else 3
    other = trained(zipf_lines(40, 1, words=20), order, estimator="katz", unbroken=unbroken)
    if request.param == "pruned":
        one.prune(entropy=1e-3, in_place=True)
    return Mixture([one, other], [0.3, 0.7])


def test_listed_ngrams_are_exact_and_every_context_sums_to_one(mixture, new_path):
    written = mixture.export(path := new_path(".arpa"))
    ngrams, loaded = listed(path), Model(path)
    assert sum(written["ngrams"]) == len(ngrams)
    assert sorted(loaded.vocabulary()) == sorted(mixture.vocabulary())
    for ngram, log10_prob in ngrams.items():
        assert len(ngram) == 1 or (ngram[:-1] in ngrams and ngram[1:] in ngrams)
        if ngram != ("<s>",):
            assert log10_prob == pytest.approx(mixture.logprob(ngram[-1], ngram[:-1]), abs=1e-5)
    for context in itertools.product(["<s>", "w1", "w2", "w15"], ["w1", "w3"], ["w1", "w2", "w14"]):
        assert loaded.distribution(context).sum() == pytest.approx(1, abs=1e-5)


def test_a_model_mixed_with_itself_scores_the_same_in_kenlm(trained, new_path):
    kenlm = pytest.importorskip("kenlm")
    model = trained(zipf_lines(300), 4)
    Mixture([model, model]).export(path := new_path(".arpa"))
    test, peer = zipf_lines(30, seed=1), kenlm.Model(str(path))
    assert [peer.score(line) for line in test] == pytest.approx(model.score_batch(test), abs=1e-4)


@pytest.mark.filterwarnings("ignore::streamlm.StreamlmWarning")
def test_other_toolkits_files_make_one_that_kenlm_loads(new_path):
    kenlm = pytest.importorskip("kenlm")
    names = "republic/srilm_katz3_entropy_pruned.arpa.gz", "arpa/sphinx_quicklm_turtle.arpa"
    mixture = Mixture([reference_data(name) for name in names])
    mixture.export(path := new_path(".arpa"))
    expected = mixture.score("of the", bos=False, eos=False)
    assert kenlm.Model(str(path)).score("of the", False, False) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("estimator", ["adaptive", "stupid"])
def test_estimators_without_an_arpa_form_are_refused(trained, tmp_path, estimator):
    mixture = Mixture([trained(["a b"]), trained(["b c"])], estimator=estimator)
    with pytest.raises(UsageError, match="no ARPA form"):
        mixture.export(tmp_path / "mixed.arpa")
    assert not [path for path in tmp_path.iterdir() if ".db" not in path.name]


def test_a_file_is_replaced_only_by_force(trained, new_path):
    mixture, path = Mixture([trained(["a b"]), trained(["b c"])]), new_path(".arpa")
    path.write_text("precious")
    with pytest.raises(StreamlmError, match="force"):
        mixture.export(path)
    assert path.read_text() == "precious"
    mixture.export(path, force=True)
    assert ("b", "c") in listed(path)
