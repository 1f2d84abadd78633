import pytest

from streamlm import Model
from tests.support import austen

SAM = ["I am Sam", "Sam I am", "I do not like green eggs and ham"]


@pytest.fixture
def sam(trained):
    """Opens Jurafsky & Martin's three sentences with an estimator."""
    return lambda spec, order=2: trained(SAM, order, estimator=spec)


@pytest.fixture
def on_austen(four_novels):
    """The perplexity of Persuasion, with and without unknown words."""

    def perplexities(spec, order=3):
        with Model(four_novels(order), spec) as model:
            result = model.evaluate(austen("persuasion"))
        return result.perplexity, result.perplexity_excluding_oov

    return perplexities
