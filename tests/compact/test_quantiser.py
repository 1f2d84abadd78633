import numpy as np
import pytest

from streamlm import Model
from streamlm.base.errors import ModelError, UsageError
from streamlm.compact.quantiser import bin_means, nearest
from streamlm.query.line_scores import score_canonical
from tests.compact import oracle
from tests.support import austen, run, zipf_lines

TRAIN, TEST = zipf_lines(300, words=80), zipf_lines(40, seed=1, words=90)


def scores(model, lines=TEST):
    return [row[0] for line in lines for row in model.full_scores(line)]


def test_the_worked_values():
    values = np.array([-6, -3, -2.8, -2.6, -1.2, -1, -0.5, -0.1])
    centres = bin_means([values[:3], values[3:]], 8, 4)
    expected = [-4.5, -2.7, -2.7, -2.7, -1.1, -1.1, -0.3, -0.3]
    assert centres[nearest(centres, values)] == pytest.approx(expected)


@pytest.mark.parametrize("suffix", [".db", ".arpa"])
@pytest.mark.parametrize(
    ("order", "estimator", "bits", "pruning"),
    [
        (1, "mkn", 4, {}),
        (2, "mkn", 2, {}),
        (4, "mkn", 4, {}),
        (3, "mkn", 16, {}),
        (3, "katz", 3, {}),
        (4, "mkn", 5, {"min_count": "2"}),
        (4, "mkn", 5, {"entropy": 1e-4, "order": 3}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*KenLM as usually built")
def test_scores_match_the_oracle(trained, new_path, suffix, order, estimator, bits, pruning):
    model = Model(trained(TRAIN, order).path, estimator)
    model.export(plain := new_path(".arpa"), **pruning)
    model.export(rounded := new_path(suffix), quantize=bits, **pruning)
    table = oracle.quantised(oracle.read_arpa(plain), bits)
    expected = [each for line in TEST for each in oracle.word_scores(table.get, line, order)]
    assert scores(Model(rounded)) == pytest.approx(expected, abs=1e-5)
    Model(rounded).check()


def test_zero_stays_zero_and_spoils_no_centre(new_path):
    rows = "".join(f"{p}\ta {w}\n" for p, w in [(-99, "a"), (-1, "b"), (-2, "c"), (-3, "</s>")])
    words = "".join(f"-1\t{word}\t0\n" for word in ["<unk>", "<s>", "</s>", *"abc"])
    (arpa := new_path(".arpa")).write_text(
        f"\\data\\\nngram 1=6\nngram 2=4\n\n\\1-grams:\n{words}\n\\2-grams:\n{rows}\n\\end\\\n"
    )
    Model(arpa).export(rounded := new_path(), quantize=2)
    assert scores(Model(rounded), ["a a b a c a"]) == pytest.approx([-1, -99, -1, -1, -2, -1, -3])


def test_it_reads_text_as_its_source_did_and_exports_as_arpa(trained, new_path):
    trained(TRAIN, lowercase=True).export(path := new_path(), quantize=6)
    model = Model(path)
    assert model.score("W1 W2") == model.score("w1 w2")
    model.export(arpa := new_path(".arpa"))
    assert scores(Model(arpa)) == pytest.approx(scores(model), abs=1e-5)


def test_ppl_says_that_sums_are_only_near_one(trained, new_path):
    run("export", trained(TRAIN).path, "-o", path := new_path(), "--quantize", 8)
    assert "only near 1" in run("ppl", path, stdin="w1 w2\n").stderr


def test_what_cannot_be_done_is_refused_by_name(trained, new_path):
    model, path = trained(TRAIN), new_path()
    for bits in (0, 1, 17, 4.5, "8", True):
        with pytest.raises(UsageError, match="from 2 to 16"):
            model.export(path, quantize=bits)
    with pytest.raises(UsageError, match="counts format cannot be quantised"):
        model.export(path, "counts", quantize=8)
    with pytest.raises(UsageError, match="adaptive has no ARPA form"):
        Model(model.path, "adaptive").export(path, quantize=8)
    model.export(frozen := new_path(), "bloom")
    with pytest.raises(ModelError, match="frozen bloom model"):
        Model(frozen).export(path, quantize=8)
    assert not path.exists()
    model.export(path, quantize=8)
    with pytest.raises(ModelError, match="frozen quantized model"):
        Model(path).ingest(["a"])
    with pytest.raises(ModelError, match="are quantised"):
        Model(path).prune(new_path(), entropy=1e-5)
    with pytest.raises(UsageError, match="'katz' cannot read it"):
        Model(path, "katz").score("a")


def test_the_error_on_austen(austen_model, new_path):
    text = "\n".join([*austen("persuasion"), ""]).encode()

    def token_scores(path):
        results = score_canonical(Model(path), text, words=True)
        return [word["log10_prob"] for line in results for word in line["words"]]

    exact = token_scores(source := austen_model(3))
    for bits, expected in ((4, 0.073), (6, 0.025), (8, 0.010)):
        Model(source).export(path := new_path(), quantize=bits)
        errors = np.subtract(exact, token_scores(path))
        assert np.abs(errors).mean() == pytest.approx(expected, abs=0.001)


def test_quantised_arpa_stays_marked_and_kenlm_reads_it(trained, new_path):
    trained(TRAIN).export(first := new_path(".arpa"), quantize=4)
    Model(first).export(second := new_path(".arpa"))
    assert "only near 1" in Model(second).evaluate(TEST).caveat
    theirs = pytest.importorskip("kenlm").Model(str(first))
    assert scores(theirs) == pytest.approx(scores(Model(first)), abs=1e-5)
