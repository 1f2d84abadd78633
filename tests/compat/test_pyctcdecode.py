import numpy as np
import pytest

pyctcdecode = pytest.importorskip("pyctcdecode")

from streamlm.compat.pyctcdecode import LanguageModel  # noqa: E402

LABELS = [" ", "a", "b", "c", "e", "h", "t", ""]
ALPHABET = pyctcdecode.Alphabet.build_alphabet(LABELS)


def heard(*frames):
    """Log probabilities in which each frame is any of its letters, equally."""
    odds = np.array(
        [[1 if label and label in frame else 1e-4 for label in LABELS] for frame in frames]
    )
    return np.log(odds / odds.sum(axis=1, keepdims=True))


UNCLEAR = heard("t", "h", "e", " ", "bc", "a", "t")


def test_the_decoder_follows_a_model_as_it_learns(trained):
    model = trained(["the cat"] * 3 + ["a bat"])
    language = LanguageModel(model.path)
    decoder = pyctcdecode.BeamSearchDecoderCTC(ALPHABET, language)
    assert decoder.decode(UNCLEAR) == "the cat"
    model.ingest(["the bat"] * 20)
    language._model._model.refresh()
    assert decoder.decode(UNCLEAR) == "the bat"


def test_beams_equal_those_of_kenlm(trained, tmp_path):
    pytest.importorskip("kenlm")
    model = trained(["the cat", "a bat ate the cat", "the hat"])
    model.export(tmp_path / "model.arpa")
    theirs = pyctcdecode.build_ctcdecoder(LABELS, str(tmp_path / "model.arpa"), alpha=0.7)
    ours = pyctcdecode.BeamSearchDecoderCTC(ALPHABET, LanguageModel(model.path))
    ours.reset_params(alpha=0.7)
    beams = [[(b[0], b[-1]) for b in each.decode_beams(UNCLEAR)] for each in (ours, theirs)]
    assert beams[0] == [(text, pytest.approx(score, abs=1e-4)) for text, score in beams[1]]
