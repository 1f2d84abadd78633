"""What each version of the tokeniser's rules does, and which version a model gets."""

import re
from dataclasses import replace

import pytest

from streamlm import Model, ModelError
from streamlm.base.errors import StreamlmWarning
from streamlm.base.settings import Settings, stored_settings
from streamlm.text.tokenizers import canonical_texts, context_words, word_prefix
from tests.support import REPOSITORY
from tests.text.streams import CHARS, PLAIN, WORDS, pieces_of, read, sentences_in

LOWER = Settings(tokenizer="words", lowercase=True)
SCOTLAND = "🏴" + "".join(chr(0xE0000 + ord(letter)) for letter in "gbsct\x7f")
LOG = "GET /a ok\nGET /b failed\nuser left\n"


def split(text, settings):
    return b" ".join(context_words(text, settings)).decode()


@pytest.mark.parametrize(
    "settings, text, first, second",
    [
        (WORDS, "didn’t ‘go’", "didn’t ‘ go ’", "didn't ‘ go ’"),
        (WORDS, "пʼять l´eau it‘s", "пʼять l ´ eau it ‘ s", "п'ять l'eau it's"),
        (WORDS, "well‑known", "well‑known", "well-known"),
        (WORDS, "col·lecció 2·3 a· b", "col · lecció 2 · 3 a · b", "col·lecció 2 · 3 a · b"),
        (WORDS, 'צה״ל צה"ל ג׳ a"b', 'צה ״ ל צה " ל ג ׳ a " b', 'צה״ל צה"ל ג׳ a " b'),
        (WORDS, "🇫🇷🇩🇪🇫", "🇫 🇷 🇩 🇪 🇫", "🇫🇷 🇩🇪 🇫"),
        (WORDS, SCOTLAND, " ".join(SCOTLAND), SCOTLAND),
        (CHARS, "🇫🇷’a", "🇫 🇷 ’ a", "🇫🇷 ’ a"),
        (LOWER, "İyi İYİ", "i\u0307yi i\u0307yi\u0307", "iyi iyi"),
        (Settings(lowercase=True), "İyi didn’t", "i\u0307yi didn’t", "iyi didn’t"),
    ],
)
def test_both_versions(settings, text, first, second):
    assert split(text, replace(settings, rules=1)) == first
    assert split(text, settings) == second


def test_tokens_and_prefixes_are_spelled_alike():
    assert split(["Didn’t", "’", "İyi"], LOWER) == "didn't ’ iyi"
    assert [word_prefix(each, LOWER) for each in ("Didn’", "İ", "’")] == ["didn'", "i", "’"]


def test_the_version_is_stored(trained):
    assert Model(trained(["a"], tokenizer="words").path).info()["rules"] == 2
    assert stored_settings({"tokenizer": "words"}).rules == 1
    assert stored_settings({"order": 5}) == PLAIN
    with pytest.raises(ModelError, match="version 3 .* upgrade"):
        stored_settings({"rules": 3})


def test_no_pattern_needs_a_later_python_than_3_11_2():
    """Possessive quantifiers and atomic groups match wrongly there."""
    faulty = re.compile(r"""\br[bf]?["'].*(?:(?<![\\\[])[*+?}]\+|\(\?>)""")
    sources = (REPOSITORY / "streamlm").rglob("*.py")
    assert [path.name for path in sources if faulty.search(path.read_text("utf-8"))] == []


def test_lines_are_never_joined_under_lines():
    settings = replace(WORDS, lines=True)
    expected = ["GET / a ok", "GET / b failed", "user left", "Two .", "More"]
    assert read(f"{LOG}Two. More\n", settings) == expected
    assert sentences_in(canonical_texts([LOG], settings, one_line_each=True)) == expected[:3]
    first = pieces_of(LOG, settings, hesitant=True, following=True)[1]
    assert first.position["lines"] == 3 and len(sentences_in([first])) == 3


@pytest.mark.parametrize("following", [False, True])
def test_joining_a_few_lines_names_the_option(following):
    with pytest.warns(StreamlmWarning, match="3 lines in a row.*--lines") as warnings:
        read(LOG, WORDS, hesitant=following, following=following)
    assert len(warnings) == 1


def test_a_context_has_the_sentences_of_training(trained):
    model = trained(
        ["It was late. The end came. Near The Hague. Near The Hague."], tokenizer="words"
    )
    assert model.predict("It was late. The") == model.predict("<s> The") != model.predict("The")
    assert model.predict("It was late. <s> The") == model.predict("<s> The")
    assert model.predict("It was late.", 1)[0][0] == "</s>"
    assert (
        model.generate(prompt="It was late. The", temperature=0) == "It was late . The end came ."
    )
