import textwrap
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlm import StreamlmError
from streamlm.base.errors import StreamlmWarning
from streamlm.base.settings import Settings
from streamlm.text.tokenizers import canonical_texts, context_words, join_words, word_prefix
from tests.support import stored_ngrams
from tests.text.streams import CHARS, PLAIN, WORDS, read, sentences_in

AWKWARD = "aB1 \n\r\0\t.?!\"'-,<>/s。漢é\u0301\u200d\xad»😀"


def split(text, settings=WORDS):
    return " / ".join(sentences_in(canonical_texts([text], settings, one_line_each=True)))


@pytest.mark.parametrize(
    "text, expected",
    [
        ("Hello, world! It's fine.", "Hello , world ! / It's fine ."),
        ("the cat sat. the dog ran.", "the cat sat . / the dog ran ."),
        (
            "Mr. J. Smith met Dr. No. So did I. Yes",
            "Mr . J . Smith met Dr . No . / So did I . / Yes",
        ),
        ('"Why?" she asked. "Go!" He went.', '" Why ? " she asked . / " Go ! " / He went .'),
        ("Pay $1,000.50 at 9:30, e.g. now", "Pay $ 1,000.50 at 9:30 , e . g . now"),
        ("See example.com (or not.) Fine", "See example . com ( or not . ) / Fine"),
        ("Well... maybe--a well-known _one_", "Well ... maybe -- a well-known _ one _"),
        ("« Oui. » Non ?", "« Oui . » / Non ?"),
        ("„Ja.“ Nein.", "„ Ja . “ / Nein ."),
        ("cafe\u0301 co\xadop a\xa0b", "café coop a b"),
        ("मंगल ग्रह है। यह लाल", "मंगल ग्रह है । / यह लाल"),
        ("مَرْحَبًا، كيف؟ نعم", "مَرْحَبًا ، كيف ؟ / نعم"),
        ("吾輩は猫。「ネコ！」abc漢", "吾 輩 は 猫 。 / 「 ネ コ ！ 」 / abc 漢"),
        ("한국어 문장", "한국어 문장"),
        ("ok👍🏽👨\u200d👩!", "ok 👍🏽 👨\u200d👩 !"),
        ("a <unk>, <b>", "a <unk> , < b >"),
        ("wrapped\r\nline\n\nnext", "wrapped line / next"),
        ("Title\n" + "x" * 400 + "\nend", "Title / " + "x" * 400 + " / end"),
    ],
)
def test_words(text, expected):
    assert split(text) == unicodedata.normalize("NFC", expected)
    assert " / ".join(read(text, WORDS)) == split(text)


def test_wrapping_changes_nothing():
    paragraph = 'Mr. Bennet said, "Is it so?" and left. Oh! dear me, etc. and so on. Why? No. ' * 3
    for width in range(10, 80):
        assert " / ".join(read(textwrap.fill(paragraph, width), WORDS)) == split(paragraph)


def test_lines_that_never_end_a_sentence_are_cut_off_with_a_warning():
    with pytest.warns(StreamlmWarning, match="--lines"):
        assert [len(each.split()) for each in read("word\n" * 450, WORDS, step=99)] == [
            200,
            200,
            50,
        ]


def test_chars():
    assert split(" a  be\u0301 x\u0301<unk> ", CHARS) == "a ▁ b é ▁ x\u0301 <unk>"
    assert read("ab\nc\n", Settings(tokenizer="chars", unbroken=True)) == ["a b ▁", "c ▁"]
    assert context_words("<s> a ", CHARS) == [b"<s>", b"a", "▁".encode()]
    assert context_words([" "], CHARS) == ["▁".encode()]
    assert join_words(["a", "▁", "b"], CHARS) == "a b"


@pytest.mark.parametrize(
    "tokenizer, expected",
    [
        ("whitespace", "żó <num> <num> b2 <num> 7."),
        ("words", "żó <num> - <num> b2 <num> <num> ."),
        ("chars", "ż ó ▁ <num> ▁ - <num> ▁ b <num> ▁ <num> ▁ <num> ."),
    ],
)
def test_lowercase_and_numbers(tokenizer, expected):
    settings = Settings(tokenizer=tokenizer, lowercase=True, map_numbers=True)
    assert split("ŻÓ 1,000.5 -3 B2 ٤٢ 7.", settings) == expected
    assert word_prefix("ŻÓ", settings) == "żó"


@pytest.mark.parametrize("settings", [PLAIN, WORDS, CHARS], ids=lambda each: each.tokenizer)
class TestEveryTokenizer:
    @given(items=st.lists(st.text(AWKWARD, max_size=12), min_size=1, max_size=8))
    def test_an_item_is_one_line(self, settings, items):
        (text,) = canonical_texts(items, settings, one_line_each=True)
        alone = [next(canonical_texts([item], settings, one_line_each=True)) for item in items]
        assert text.decode().count("\n") == len(items) and text == b"".join(alone)

    @given(text=st.text(AWKWARD, max_size=200), step=st.integers(1, 20))
    def test_reads_may_end_anywhere(self, settings, text, step):
        options = {"field": "", "encoding": "utf-8"}
        assert read(text, settings, step=step, **options) == read(text, settings, **options)

    def test_contexts_keep_markers(self, settings):
        assert context_words("<s> a </s>", settings) == [b"<s>", b"a", b"</s>"]
        assert context_words("<unk>", settings) == [b"<unk>"]
        assert b"</s>" not in context_words("a.\n\nB", settings)

    def test_token_lists_are_not_split(self, settings):
        texts = canonical_texts([["don't,", "a.b"], "x", ("y",)], settings, one_line_each=False)
        assert sentences_in(texts) == ["don't, a.b", "x", "y"]


@pytest.mark.parametrize(
    "lines, message",
    [
        ([["a", ""]], "empty"),
        ([["New York"]], "'New York'.*white space"),
        ([["a\nb"]], "white space"),
        ([["a", 3]], "token 3 .* not a string"),
        ([b"a b"], "bytes"),
        (["a", 1.5], "float"),
        (["\ud800"], "not a character"),
        (["x" * (3 << 20)], "limit of 1 MiB"),
        ("a b", "put it in a list"),
        (7, "list of strings"),
    ],
)
def test_bad_items(lines, message):
    with pytest.raises(StreamlmError, match=message):
        list(canonical_texts(lines, PLAIN, one_line_each=False))


def test_a_model_asks_with_its_own_tokenizer(trained):
    model = trained(["Red fox. Blue owl!"], tokenizer="words", lowercase=True)
    assert model.count("FOX.") == 1 and model.count("<s> blue") == 1 and "Owl" in model
    scores = model.score_batch(["Red Fox. Blue\nowl!", "", ["red", "fox", "."], "blue owl !"])
    assert len(scores) == 4 and scores[0] == pytest.approx(scores[2] + scores[3])


def test_an_unbroken_model_has_no_sentence_marks(trained):
    model = trained(["One. Two", "three"], 2, tokenizer="words", unbroken=True)
    bigrams = {ngram for ngram in stored_ngrams(model.path) if len(ngram) == 2}
    assert bigrams == {("One", "."), (".", "Two"), ("Two", "three")}
