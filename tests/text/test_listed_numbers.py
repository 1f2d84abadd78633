import pytest

from streamlm import Mixture, Model, UsageError
from tests.support import run

KEEPING = {"map_numbers": True, "keep_listed_numbers": True}


@pytest.mark.parametrize("tokenizer", ["whitespace", "words"])
def test_listed_numbers_stay_and_others_are_mapped(trained, tokenizer):
    model = trained(["7 8 x 3.5 77"], 5, vocab=["7", "3.5", "y"], tokenizer=tokenizer, **KEEPING)
    assert Model(model.path).top(5, 3)[0] == ("7 <num> <unk> 3.5 <num>", 1)
    assert model.score("7 9") == model.score(["7", "<num>"]) != model.score("8 9")


def test_without_the_option_they_are_mapped_too(trained):
    plain = trained(["7 8"], vocab=["7"], map_numbers=True)
    assert plain.count("<num>") == 2
    with pytest.raises(UsageError, match="kept_numbers"):
        Mixture([plain, trained(["7 8"], vocab=["7"], **KEEPING)])


@pytest.mark.parametrize(
    "options",
    [{"vocab": None}, {"map_numbers": False}, {"tokenizer": "chars"}],
)
def test_what_it_needs(trained, options):
    with pytest.raises(UsageError, match="keep-listed-numbers needs"):
        trained([], **KEEPING | {"vocab": ["7"]} | options)


def test_the_command_may_repeat_the_option_but_not_add_it(trained, tmp_path):
    (words := tmp_path / "words.txt").write_text("7\ny\n")
    options = "--map-numbers", "--vocab", words, "--keep-listed-numbers"
    for _ in range(2):
        run("ingest", tmp_path / "kept.db", *options, stdin="7 8 x")
    assert Model(tmp_path / "kept.db").count("7 <num> <unk>") == 2
    plain = trained(["7"], vocab=["7", "y"], map_numbers=True).path
    assert "kept_numbers" in run("ingest", plain, *options, stdin="7", code=2).stderr
