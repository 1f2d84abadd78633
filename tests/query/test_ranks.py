import pytest

from streamlm.query.line_scores import score_canonical
from tests.estimators.conftest import SAM
from tests.support import run, zipf_lines


@pytest.mark.parametrize("spec, unbroken", [("mkn", False), ("katz", True), ("laplace", False)])
def test_a_rank_counts_the_likelier_words(trained, spec, unbroken):
    model = trained(zipf_lines(60, words=20), 3, estimator=spec, unbroken=unbroken)
    lines = ["w1 w2 unseen w1 w7", "", "w3"]
    for result in score_canonical(model, "\n".join([*lines, ""]).encode(), words=True, ranks=True):
        context = [] if unbroken else ["<s>"]
        for token in result["words"]:
            scores = [model.logprob(word, context) for word in model.vocabulary()]
            assert token["rank"] == 1 + sum(s > token["log10_prob"] + 1e-9 for s in scores)
            context.append(token["word"])


def test_the_command(trained):
    shown = run("score", trained(SAM, 2).path, "-e", "mle", "--text", "I do", "--ranks").stdout
    assert shown.splitlines()[1] == "do\t-0.477121\t2\t2"
