import pytest

from streamlm import Model
from tests.support import AUSTEN_TRAINING, austen

SAM = ["I am Sam", "Sam I am", "I do not like green eggs and ham"]


@pytest.fixture
def sam(trained):
    """Opens Jurafsky & Martin's three sentences with an estimator."""
    return lambda spec, order=2: trained(SAM, order, estimator=spec)


@pytest.fixture(scope="session")
def on_austen(tmp_path_factory):
    """The perplexity of Persuasion with and without unknown words, from four other novels."""
    folder = tmp_path_factory.mktemp("four-novels")

    def perplexities(spec, order=3):
        path = folder / f"{order}.db"
        if not path.exists():
            lines = austen(*(each for each in AUSTEN_TRAINING if each != "northanger_abbey"))
            with Model.create(path, order) as model:
                model.ingest(lines)
        with Model(path, spec) as model:
            result = model.evaluate(austen("persuasion"))
        return result.perplexity, result.perplexity_excluding_oov

    return perplexities
