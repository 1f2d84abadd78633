import math
import statistics

import numpy as np
import pytest

from streamlm import InputError, Model, ModelError, UsageError
from streamlm.comparison.standings import compare
from streamlm.estimators.registry import estimator_classes
from tests.support import run, run_json, zipf_lines

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TEST = zipf_lines(100, seed=1, words=170)


@pytest.fixture
def paths(trained, tmp_path):
    (tmp_path / "test.txt").write_text("\n".join(TEST))
    return trained(zipf_lines(300, words=150)).path, tmp_path / "test.txt"


def test_every_estimator_is_ranked_by_its_own_perplexity(paths):
    *ranked, stupid = standings = compare(*paths).estimators
    assert {each.estimator for each in standings} == set(estimator_classes()) - {"class"}
    for each in standings:
        expected = Model(paths[0], each.estimator).evaluate(TEST)
        assert each.perplexity == expected.perplexity
        assert each.cross_entropy_bits == pytest.approx(expected.cross_entropy_bits)
    assert [each.perplexity for each in ranked] == sorted(each.perplexity for each in ranked)
    assert (stupid.estimator, stupid.t) == ("stupid", None) and stupid.caveat
    assert (ranked[-1].estimator, ranked[-1].perplexity, ranked[-1].t) == ("mle", math.inf, None)


@pytest.mark.parametrize("exclude_oov", [False, True])
def test_slices_and_the_paired_t_test(paths, exclude_oov):
    best, other = compare(*paths, ["laplace", "mkn"], exclude_oov=exclude_oov).estimators
    for each in (best, other):
        model = Model(paths[0], each.estimator)
        scores = [s for line in TEST for s in model.full_scores(line)]
        bits = [-score * math.log2(10) for score, _, oov in scores if not (oov and exclude_oov)]
        assert each.slices == pytest.approx([part.mean() for part in np.array_split(bits, 20)])
        assert each.standard_deviation == pytest.approx(statistics.stdev(each.slices))
    gaps = np.subtract(other.slices, best.slices)
    assert other.t == pytest.approx(gaps.mean() / (statistics.stdev(gaps) / math.sqrt(20)))
    assert best.estimator == "mkn" and best.t is None and other.p_value < 0.05


def test_a_one_sided_test_halves_p(paths):
    both, one = (compare(*paths, ["kn", "mkn"], one_sided=s).estimators[1] for s in (False, True))
    assert (one.t, one.p_value) == (both.t, both.p_value / 2)


def test_by_default_those_that_cannot_read_the_model_are_left_out(paths, caplog):
    Model(paths[0]).prune(min_count="1,2", in_place=True)
    with caplog.at_level("INFO", "streamlm"):
        ranked = {each.estimator for each in compare(*paths).estimators}
    assert set(estimator_classes()) - ranked == {"church-gale", "class", "maxent"}
    assert "left out: maxent needs every n-gram's count" in caplog.text
    with pytest.raises(ModelError, match="maxent needs"):
        compare(*paths, ["mkn", "maxent"])


def test_equal_estimators_do_not_differ(paths):
    _, other = compare(*paths, ["laplace", "lidstone:k=1"]).estimators
    assert (other.t, other.p_value) == (0, 1)


def test_a_text_shorter_than_the_slices(paths):
    paths[1].write_text("w1 w2\n")
    found = compare(*paths, ["mkn", "kn"], slices=np.int64(20)).estimators
    assert [len(each.slices) for each in found] == [3, 3]
    paths[1].write_text("unseen\n")
    _, other = compare(*paths, ["mkn", "kn"], exclude_oov=True).estimators
    assert len(other.slices) == 1 and other.t is None


def test_bad_requests(paths):
    with pytest.raises(UsageError, match="no estimator 'best'"):
        compare(*paths, ["mkn", "best"])
    with pytest.raises(UsageError, match="slices is 1"):
        compare(*paths, slices=1)
    paths[1].write_text("\n")
    with pytest.raises(InputError, match="no words"):
        compare(*paths)


def test_command_reads_standard_input_once_for_all(paths):
    arguments = ("compare", paths[0], "-e", "mle", "-e", "mkn", "-e", "ele")
    found = run_json(*arguments, "--pooled", stdin="\n".join(TEST))["estimators"]
    expected = compare(*paths, ["mkn", "ele"], paired=False).estimators
    assert [each["perplexity"] for each in found] == [*(e.perplexity for e in expected), None]
    assert found[1]["t"] == expected[1].t


def test_command_warns_of_a_lead_that_unknown_words_give(paths):
    text = "w1 w1 new words\nw2 w1 more news\n"
    result = run("compare", paths[0], "-e", "mkn", "-e", "linear", stdin=text)
    assert "linear leads mkn only by what it gives to unknown words" in result.stderr


def test_plots_never_overwrite(paths, tmp_path):
    pytest.importorskip("matplotlib")
    picture = tmp_path / "ranking.svg"
    table = run("compare", *paths, "-e", "mle", "-e", "mkn", "--plot", picture).stdout
    assert [line.split()[0] for line in table.splitlines()[:3]] == ["estimator", "mkn", "mle"]
    assert "mle (infinite)" in picture.read_text()
    comparison = compare(*paths, "katz")
    with pytest.raises(ModelError, match="already exists"):
        comparison.plot(picture)
    with pytest.raises(UsageError, match="end the name in .png"):
        comparison.plot(tmp_path / "ranking.txt")
    comparison.plot(picture, force=True)
    assert "katz" in picture.read_text()
