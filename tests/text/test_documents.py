"""HTML, XML, whole JSON documents and subtitles."""

import gzip
import json
import tracemalloc

import pytest

from streamlm.base.errors import InputError, StreamlmWarning
from streamlm.text.pieces import ReadOptions
from streamlm.text.pipeline import read_pieces
from tests.text.streams import (
    PLAIN,
    WORDS,
    assert_resumes_anywhere,
    lines_of,
    pieces_of,
    read,
    records_of,
    sentences_in,
)

EXPECTED = ["red fox & café", "blue owl", "42"]
OBJECTS = [{"id": 1, "text": text} for text in EXPECTED]
CHAT = [
    {"role": "user", "content": [{"type": "text", "text": EXPECTED[0]}, {"type": "image_url"}]},
    {"role": "assistant", "content": None, "tool_calls": []},
    {"role": "assistant", "content": "blue owl\n42"},
]
PAGE = """<!DOCTYPE html>
<html><head><style>p > b { color: red }</style><script>if (a<b) w("<p>no")</script></head>
<body><![if !IE]><!-- <p>no</p> --><h1 class="x>y">r<b>e</b>d
   fox &amp;&nbsp;caf&eacute;</h1><svg><g><text>no</text></g></svg>
<ul><li>blue<img alt="no"><ruby>owl<rp>(<rt>no</ruby><li>42</ul></body></html>"""
XML = """<?xml version="1.0"?>
<!DOCTYPE d [<!ENTITY animal "fox">]>
<d xmlns:t="urn:t"><title>no</title><t:P n="1">r<b>e</b>d &animal;
    <![CDATA[&]]> caf&eacute;</t:P><p><w>blue</w><w>owl</w></p><p>42</p></d>
"""
SRT = """1
00:00:01,000 --> 00:00:02,000 X1:40
{\\an8}<i>red fox</i>
& café

2
00:00:03,000 --> 00:00:04,000
<font color="red">blue owl</font>
3
00:00:05,000 --> 00:00:06,000
42
"""
VTT = """WEBVTT - a title
Kind: captions

STYLE
::cue { color: red }

NOTE no
and no

opening
00:01.000 --> 00:02.000 align:start
<v Ann Lee>red <00:01.500><c.loud>fox</c> &amp; café

00:03.000 --> 00:04.000
blue owl

00:05.000 --> 00:06.000
42
"""
SBV = "".join(f"0:00:0{n}.000,0:00:0{n}.900\n{text}\n\n" for n, text in enumerate(EXPECTED))
ASS = "[Script Info]\nTitle: no\n\n[Events]\nComment: 0,0,0,,,0,0,0,,no\n" + "".join(
    f"Dialogue: 0,0:00:01.00,0:00:02.00,Default,,0,0,0,,{text}\n"
    for text in ("{\\i1}red fox\\N& café", "{\\p1}m 0 0 l 9 9", "blue owl", "42")
)
SAMPLES = {
    "a.html": (PAGE, None),
    "part.htm": ("<div>red fox &amp; café<br>blue owl</div><pre>42\n</pre>", None),
    "a.xml": (XML, "p"),
    "roots.xml": ('<doc id="1">\nred fox &amp; café\nblue owl\n</doc>\n<doc>42</doc>\n', "doc"),
    "path.xml": ("<a><b><c>red fox &amp; café\nblue owl\n42</c></b><c>no</c></a>", "b.c"),
    "rows.xml": ('<a><row Body="red fox &amp; café&#xA;blue owl"/><row Body="42"/></a>', "@Body"),
    "array.json": (json.dumps(OBJECTS), None),
    "pretty.json": (json.dumps(OBJECTS, indent=2, ensure_ascii=False), None),
    "strings.json": (json.dumps([*EXPECTED, None], indent=1), None),
    "objects.json": ("\n".join(json.dumps(each, indent=2) for each in OBJECTS), None),
    "wrapped.json": (json.dumps({"data": OBJECTS}, indent=2), "data.text"),
    "rows.json": (json.dumps([[1, text] for text in EXPECTED]), "2"),
    "chats.json": (json.dumps([{"messages": CHAT}]), None),
    "list.jsonl": (json.dumps({"text": EXPECTED}), None),
    "tokens.jsonl": ("\n".join(json.dumps({"tokens": t.split()}) for t in EXPECTED), "tokens"),
    "chat.jsonl": (json.dumps({"messages": CHAT}), "messages"),
    "sharegpt.jsonl": (json.dumps({"conversations": [{"value": t} for t in EXPECTED]}), None),
    "a.srt": (SRT, None),
    "a.vtt": (VTT, None),
    "a.sbv": (SBV, None),
    "a.ass": (ASS, None),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_each_gives_its_text_and_resumes(name):
    text, field = SAMPLES[name]
    assert read(text, field=field) == EXPECTED  # told by its content alone
    assert read(gzip.compress(text.encode("utf-16")), field=field) == EXPECTED
    data = text.replace("\n", "\r\n").encode("utf-8-sig")
    assert assert_resumes_anywhere(data, name=name, field=field) == EXPECTED
    assert " ".join(read(text, name=name, field="")).split() == text.split()


@pytest.mark.parametrize(
    "text",
    [
        "<s> a b </s>\n<s> c </s>\n",
        "<unk> a <num>\n",
        "<bos> a b <eos>\n<bos> c <eos>\n",
        "<ann> hello\n<bob> hi <3\n",
        "<i>A title</i>\none\ntwo\n",
        "<p>a note</p>\none\ntwo\nthree\n",
        "<p> <s> a b </s>\n",
        '["Hello", she said]\n',
        '[ " a " ]\nb\n',
        "[1] a note\n",
        "1\n2\n3\n",
        "10:30 --> 11:00 lunch\n",
    ],
)
def test_plain_text_that_opens_like_one_is_plain(text):
    assert b"".join(piece.text for piece in pieces_of(text)).decode() == text


@pytest.mark.parametrize(
    "page, field",
    [
        ("<div><p>one<p>two</div>no<footer>no</footer>", "p"),
        ("<p>one<div>no</div><p>two<table><tr><td>no</table>", "p"),
        ("<ul><li>one<li>two</ul><p>no</p>", "li"),
        ("<table><tr><td>one<th>no<tr><th>no<td>two</table>no", "td"),
        ("<dl><dt>no<dd>one<dt>no<dd>two</dl>no", "dd"),
        ("<ul><li><ul><li>one</ul>two</ul>no", "li"),
        ("<main></div><div>one</div>two</main>no", "main"),
    ],
)
def test_an_element_ends_where_html_implies_it(page, field):
    assert read(f"<html>{page}", field=field) == ["one", "two"]


@pytest.mark.parametrize("line_break", ["<br>", "<br/>", "<BR />", "[br]", "\\N"])
def test_a_line_break_in_a_cue_parts_words(line_break):
    assert read(f"1\n00:00:01,000 --> 00:00:02,000\nred{line_break}fox\n") == ["red fox"]


def test_a_block_or_a_cue_is_a_line_and_a_record():
    assert read("<html><h1>Title</h1><p>It\ngoes on. Then</p>", WORDS) == [
        "Title",
        "It goes on .",
        "Then",
    ]
    assert read("<a><t><p>One</p><p>Two</p></t></a>", WORDS, field="t") == ["One", "Two"]
    assert lines_of(PAGE) == lines_of(SRT) == EXPECTED
    assert read(PAGE, field="LI") == EXPECTED[1:]
    assert records_of(VTT)[1] == {"start": "00:03.000", "end": "00:04.000", "text": "blue owl"}
    assert records_of(XML, field="p")[0] == {"n": "1", "p": EXPECTED[0]}
    assert records_of(SAMPLES["pretty.json"][0]) == OBJECTS


def test_the_records_of_an_array_are_copied_as_written():
    pieces = pieces_of(
        '[\n {"n": 1.50,\n  "text": "\\u00e9"}\n]', by_line=True, keep_originals=True
    )
    assert pieces[0].originals.decoded() == ['{"n": 1.50, "text": "\\u00e9"}\n']


@pytest.mark.parametrize(
    "template, field",
    [
        ('<html><meta charset="{}"><p>{}</p>', None),
        ('<?xml version="1.0" encoding="{}"?><p>{}</p>', "p"),
    ],
)
def test_a_declared_encoding_counts_unless_the_text_is_utf8(template, field):
    for encoding, word in (("koi8-r", "да"), ("iso-8859-2", "łąka"), ("shift_jis", "猫")):
        text = template.format(encoding, word)
        assert read(text.encode(encoding), field=field) == read(text, field=field) == [word]


@pytest.mark.parametrize(
    "text, field, message",
    [
        (XML, None, "is XML.*--field.*'title', 't:P'"),
        ("<corpus>\n<text>a</text>\n</corpus>", None, "is XML"),
        ('<doc id="1">\na & b\n', None, "is XML"),
        (XML, "body", "no element 'body'.*'title'"),
        (PAGE, "article", "no element <article>"),
        ("<a>\n<p>a & b</p></a>", "p", "line 2: this is not valid XML"),
        ("<a><p>a</p>", "p", "not valid XML"),
        ("<a><p>&mine;</p></a>", "p", "&mine; is not declared"),
        ("<a>" * 10_001, "p", "nested beyond the limit"),
        ('[{"text": "a"},\n{"text": "b"}', None, "line 2: .*cut short"),
        ('[{"text": "a"}\n{"text": "b"}]', None, "line 2: .*not valid JSON"),
        ('[{"text": "a"},\n{"text": "b', None, "line 2: .*not valid JSON"),
        ('[{"text": "a"}, ' + "[" * 100_000, None, "too deep"),
        ('[{"body": "a"}]', None, "record 1: .*no field 'text'.*'body'"),
        ('{"text": {"en": "a"}}\n', None, "text.en"),
        ('{"text": ["a", 5]}\n', None, "not a string"),
        ("<html>" + "<a " * 100_000, None, "does not end"),
        (SRT + "\n4\n00:00:07,000 00:00:08,000\nx\n", None, "line 13: the cue's times"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors(text, field, message):
    with pytest.raises(InputError, match=message):
        read(text, field=field)


def test_a_reference_to_no_character():
    huge = f"&#{'9' * 5000};"
    assert read(f"<html>{huge}") == read(f"WEBVTT\n\n00:01.000 --> 00:02.000\n{huge}") == ["\ufffd"]


def test_an_unfinished_comment_is_reported():
    with pytest.warns(StreamlmWarning, match="ends inside"):
        assert read("<html><p>a</p><!-- <p>b</p>") == ["a"]


def test_nothing_outside_the_file_is_read(tmp_path):
    (secret := tmp_path / "secret").write_text("hidden")
    (dtd := tmp_path / "a.dtd").write_text('<!ENTITY mine "hidden">')
    with pytest.raises(InputError, match="external entities are never read"):
        read(f'<!DOCTYPE p [<!ENTITY e SYSTEM "{secret.as_uri()}">]><p>&e;</p>', field="p")
    with pytest.raises(InputError, match="not declared"):
        read(f'<!DOCTYPE p SYSTEM "{dtd.as_uri()}"><p>&mine;</p>', field="p")
    assert read(f'<!DOCTYPE p SYSTEM "{dtd.as_uri()}"><p>a</p>', field="p") == ["a"]


def test_entities_may_not_multiply():
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    with pytest.raises(InputError, match="limit"):
        read(f'<!DOCTYPE p [<!ENTITY e0 "{"ha " * 99}">{entities}]><p>&e9;</p>', field="p")


def test_a_followed_document_needs_no_last_newline():
    for text in (json.dumps(OBJECTS), PAGE):
        pieces = pieces_of(text, hesitant=True, following=True)
        assert sentences_in(pieces[:-1]) == EXPECTED


@pytest.mark.parametrize(
    "opening, unit, closing, field",
    [
        (b"[", b'{"text": "%b"},', b'""]', None),
        (b"<html>", b"<p>%b</p>", b"", None),
        (b"<?xml version='1.0'?><a>", b"<p>%b</p>", b"</a>", "p"),
    ],
)
def test_one_long_line_streams(opening, unit, closing, field):
    class Stream:
        chunks = iter([opening + unit % b"a", *[unit % (b"x" * 9999) * 100] * 30, closing])

        def read(self, size):
            return next(self.chunks, b"")

    tracemalloc.start()
    pieces = read_pieces(Stream(), "in", PLAIN, ReadOptions(field=field))
    total = sum(piece.text.count(b"x") for piece in pieces)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 9999 * 3000 and peak < 25 << 20
