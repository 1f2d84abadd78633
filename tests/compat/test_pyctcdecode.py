import numpy as np
import pytest

from streamlm import InputError, ModelError
from tests.subword_support import SENTENCES, subword_tokenizer

pyctcdecode = pytest.importorskip("pyctcdecode")

from streamlm.compat.pyctcdecode import (  # noqa: E402
    BeamSearchDecoderCTC,
    LanguageModel,
    build_ctcdecoder,
)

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
    language.model.refresh()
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


def beams_of(decoder):
    return [(beam[0], pytest.approx(beam[-1], abs=1e-4)) for beam in decoder.decode_beams(UNCLEAR)]


def saved(decoder, folder):
    folder.mkdir()
    decoder.save_to_dir(str(folder))
    return folder


@pytest.mark.parametrize("unigrams", [None, ["the", "bat", "bath"]])
def test_folders_pass_both_ways_between_the_libraries(trained, tmp_path, unigrams):
    pytest.importorskip("kenlm")
    trained(["the cat", "a bat ate the cat", "the hat"]).export(arpa := tmp_path / "model.arpa")
    theirs = pyctcdecode.build_ctcdecoder(LABELS, str(arpa), unigrams, 0.7, 1.0)
    ours = build_ctcdecoder(LABELS, arpa, unigrams, 0.7, 1.0)
    from_theirs = BeamSearchDecoderCTC.load_from_dir(saved(theirs, tmp_path / "theirs"))
    from_ours = pyctcdecode.BeamSearchDecoderCTC.load_from_dir(str(saved(ours, tmp_path / "ours")))
    expected = [(beam[0], beam[-1]) for beam in theirs.decode_beams(UNCLEAR)]
    assert [beams_of(each) for each in (ours, from_theirs, from_ours)] == [expected] * 3


def test_a_saved_decoder_is_adapted_saved_and_taught_on(trained, tmp_path):
    trained(["the cat", "the hat"]).export(arpa := tmp_path / "model.arpa")
    downloaded, live = saved(build_ctcdecoder(LABELS, arpa), tmp_path / "first"), trained(["a hat"])
    decoder = BeamSearchDecoderCTC.load_from_dir(downloaded, mix=live, weights=[1, 3])
    assert decoder.decode(UNCLEAR) == "the cat"
    live.ingest(["the bat"] * 5)  # a word that the saved list lacks
    assert decoder.decode(UNCLEAR) == "the bat"
    expected = [(beam[0], beam[-1]) for beam in decoder.decode_beams(UNCLEAR)]
    saved(decoder, tmp_path / "second").rename(tmp_path / "moved")
    live.ingest(["the cat"] * 50)
    assert beams_of(BeamSearchDecoderCTC.load_from_dir(tmp_path / "moved")) == expected
    language = LanguageModel.load_from_dir(tmp_path / "moved" / "language_model")
    language.model.models[1].ingest(["the cat"] * 50)
    assert BeamSearchDecoderCTC(ALPHABET, language).decode(UNCLEAR) == "the cat"
    with pytest.raises(ModelError, match="not empty"):
        language.save_to_dir(tmp_path / "moved")
    with pytest.raises(InputError, match="no saved language model"):
        LanguageModel.load_from_dir(tmp_path)


def test_the_estimator_is_saved_and_a_decoder_needs_no_model(trained, tmp_path):
    decoder = build_ctcdecoder(LABELS, trained(["the cat", "a bat"]).path, estimator="witten-bell")
    expected = [(beam[0], beam[-1]) for beam in decoder.decode_beams(UNCLEAR)]
    assert beams_of(BeamSearchDecoderCTC.load_from_dir(saved(decoder, tmp_path / "a"))) == expected
    bare = BeamSearchDecoderCTC.load_from_dir(saved(build_ctcdecoder(LABELS), tmp_path / "b"))
    assert bare.decode(heard("a", "t")) == "at"


@pytest.mark.parametrize("library", ["sentencepiece", "hf"])
def test_a_subword_model_scores_a_word_as_its_pieces(trained, tmp_path, library):
    model = trained(SENTENCES, tokenizer=subword_tokenizer(library, tmp_path)[0])
    language = LanguageModel(model, alpha=1 / np.log(10), beta=0)
    state, total = language.get_start_state(), 0
    for word in ("The", "cat", "watched."):
        score, state = language.score(state, word, is_last_word=word == "watched.")
        total += score
    assert total == pytest.approx(model.score("The cat watched."))
