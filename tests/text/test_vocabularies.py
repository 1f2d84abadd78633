import pytest

from streamlm import InputError, Model
from streamlm.base.errors import StreamlmWarning
from streamlm.text.vocabularies import read_vocabulary


def words_in(text, folder, name="words.txt"):
    (folder / name).write_text(text, encoding="utf-8")
    return list(dict.fromkeys(read_vocabulary(str(folder / name))))


@pytest.mark.parametrize(
    "text",
    [
        "red\nfox\n\nowl",
        "red\t3\nfox\t2\nowl\t1\n",
        "word\tcount\nred\t3\nfox\t2\nowl\t1\n",
        "red,3\nfox,2\nowl,1\n",
        'word,count\r\n"red",3\r\nfox,2\r\nowl,1\r\n',
        "rank;Token;share\n1;red;0,5\n2;fox;0,3\n3;owl;0,2\n",
        ",word,n\n0,red,3\n1,fox,2\n2,owl,1\n",
        "3,red\n2,fox\n1,owl\n",
        "      9 \n      3 red\n      2 fox\n      1 owl\n",
        "red fox owl\n",
        "red, fox, owl",
        '["red", "fox", "owl"]',
        '[\n  ["red", 3],\n  ["fox", 2],\n  ["owl", 1]\n]',
        '{"red": 0, "fox": 1, "owl": 2}',
        '{"words": [{"word": "red", "count": 3}, {"word": "fox"}, {"word": "owl"}]}',
        ";;; a lexicon\nred R EH D\nred(2) R IY D\nfox F AA K S\nowl\tAW L\n",
        "<eps> 0\nred 1\nfox 2\nowl 3\n#0 4\n#1 5\n",
    ],
)
def test_layouts(text, tmp_path):
    assert words_in(text, tmp_path) == ["red", "fox", "owl"]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("word\n,\n1,000\n#1\n[\n", ["word", ",", "1,000", "#1", "["]),
        ('[\n"\n]\n', ["[", '"', "]"]),
        ("1\t9\n2\t8\n", ["1", "2"]),
        ("      9 1\n      8 2\n", ["1", "2"]),
        ("word\t3\na\xa0b\t2\n", ["word", "a\xa0b"]),
        ("red\t3\n", ["red"]),
        ('",",9\n"1,000",3\n', [",", "1,000"]),
    ],
)
def test_words_that_look_like_a_layout(text, expected, tmp_path):
    assert words_in(text, tmp_path) == expected


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nword;count\nred;3\nfox;2\n",
        "A report, 2024\n\nword,count\nred,3\n,\nfox,2\n",
        "word\tcount\nred\t3\nfox\t2\n",
        "red,3\nfox,2\n",
    ],
)
def test_what_a_spreadsheet_saves(text, tmp_path):
    assert words_in(text, tmp_path, "v.csv") == ["red", "fox"]


def test_a_table_of_one_column(tmp_path):
    assert words_in('word\nred\n","\n', tmp_path, "v.csv") == ["red", ","]


@pytest.mark.parametrize("text", ["\n", '["red", "fox"', '["red", 5]', '{"list": ["red"]}'])
def test_what_is_no_word_list_is_refused(text, tmp_path):
    with pytest.raises(InputError, match="the vocabulary .*words.txt is"):
        words_in(text, tmp_path)


@pytest.mark.parametrize("spell", [str, lambda path: path])
def test_create_reads_the_file_and_a_poor_match_is_reported(spell, tmp_path):
    (tmp_path / "v.txt").write_text("red\nfox\n")
    model = Model.create(tmp_path / "m.db", 2, vocab=spell(tmp_path / "v.txt"))
    assert set(model.vocabulary()) == {"red", "fox", "</s>", "<unk>"}
    with pytest.warns(StreamlmWarning, match="75% of the words .*<unk>"):
        model.ingest(["RED FOX", "red owl"])
