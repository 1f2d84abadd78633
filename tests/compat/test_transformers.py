"""The tests that need `torch` and `transformers` skip without them; CI installs neither."""

import numpy as np
import pytest

from streamlm import UsageError
from streamlm.compat.transformers import LogitsProcessor
from streamlm.text.subwords import subwords_of
from tests.subword_support import subword_tokenizer

SENTENCE = "The cat sat on the mat."


@pytest.fixture
def taught(trained, tmp_path):
    spec, encode = subword_tokenizer("hf", tmp_path)
    model = trained([SENTENCE] * 3, 5, tokenizer=spec)
    return model, encode, subwords_of(model.settings)


def test_it_adds_weighted_natural_logarithms(taught):
    model, encode, subwords = taught
    ids, pad = encode(SENTENCE), subwords.size + 1
    scores = np.random.default_rng(0).normal(size=(2, subwords.size + 2)).astype(np.float32)
    contexts = np.array([ids[:3], [pad, subwords.eos_id, ids[0]]])
    added = LogitsProcessor(model.path, 0.5, ignored_ids=[pad])(contexts, scores.copy()) - scores
    expected = [0.5 * np.log(10) * model.full_scores(SENTENCE)[at][0] for at in (3, 1)]
    assert [added[0, ids[3]], added[1, ids[1]]] == pytest.approx(expected, abs=1e-5)
    assert added[:, pad] == pytest.approx(expected, abs=1e-5)
    assert LogitsProcessor(model, 0)(contexts, scores) is scores


def test_what_cannot_work_is_refused(trained):
    numbered = trained([[1, 2]], tokenizer="ids")
    with pytest.raises(UsageError, match="has no ids"):
        LogitsProcessor(trained(["a b"]))
    with pytest.raises(UsageError, match="eos_id"):
        LogitsProcessor(numbered)
    with pytest.raises(UsageError, match="weight is"):
        LogitsProcessor(numbered, -1, eos_id=0)


@pytest.mark.parametrize(
    "search",
    [{}, {"num_beams": 3}, {"do_sample": True, "top_k": 1}],
    ids=["greedy", "beam", "draw"],
)
@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_it_steers_the_real_generate(taught, search, dtype):
    torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")
    (model, encode, subwords), eos = taught, taught[2].eos_id
    torch.manual_seed(0)
    sizes = {"vocab_size": subwords.size + 3, "n_embd": 16, "n_layer": 1, "n_head": 2}
    config = transformers.GPT2Config(**sizes, bos_token_id=eos, eos_token_id=eos, pad_token_id=eos)
    network = transformers.GPT2LMHeadModel(config).to(getattr(torch, dtype)).eval()
    prompts = torch.tensor([encode("The cat"), [eos, *encode("The")]])

    def generated(*processors):
        rows = network.generate(
            prompts,
            attention_mask=prompts != eos,
            logits_processor=list(processors),
            max_new_tokens=20,
            **search,
        )
        return [[id_ for id_ in row if id_ != eos] for row in rows.tolist()]

    processor = LogitsProcessor(model.path, 2)
    assert generated(processor) == [encode(SENTENCE)] * 2 != generated()
    model.ingest(["The cat ran."] * 30)
    processor.model.refresh()
    assert generated(processor) == [encode("The cat ran.")] * 2
