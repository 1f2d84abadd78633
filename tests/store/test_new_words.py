from streamlm import Model
from streamlm.base.resources import Resources
from streamlm.store import new_words
from streamlm.store.writer import write_model


def test_words_that_were_spilled_keep_their_ids(trained, monkeypatch):
    monkeypatch.setattr(new_words, "_LEAST_HELD", 1)
    path, words = trained(["old words"]).path, [b"w%d" % number for number in range(9000)]
    with write_model(path, Resources.of("1M")) as writer:
        waiting, first = new_words.NewWords(writer), writer.state.id_limit
        for start in range(0, 9000, 1000):
            assert waiting.lexicon.ids_of([b"old", *words[: start + 1000]])[1:] == list(
                range(first, first + start + 1000)
            )
            waiting.spill_if_crowded()
            assert not waiting.lexicon.added
        assert waiting.lexicon.ids_of([b"last"]) == [first + 9000]
        with writer.transaction() as transaction:
            waiting.write(transaction)
        assert writer.words.size == 9003
        assert writer.words.find(words) == {word: first + at for at, word in enumerate(words)}
    Model(path).check()
