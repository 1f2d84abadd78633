import gzip
import io
import json

import pyarrow
import pyarrow.parquet
import pytest

from streamlm.base.errors import InputError, StreamlmWarning
from streamlm.text.pieces import MAX_RECORD_BYTES, ReadOptions
from streamlm.text.pipeline import read_pieces
from streamlm.text.sources import FileStream, read_file
from tests.text.streams import (
    PLAIN,
    assert_resumes_anywhere,
    lines_of,
    pieces_of,
    read,
    records_of,
    sentences_in,
)

TEXTS = ["one, two", 'é "three"\nfour']
EXPECTED = ["one, two", 'é "three"', "four"]


def parquet(rows_per_group=2, **columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), file := io.BytesIO(), rows_per_group)
    return file.getvalue()


@pytest.mark.parametrize(
    "name, data",
    [
        ("in.txt", '{"text": "one, two"}\n{"text": "\\u00e9 \\"three\\"\\nfour"}'),
        ("in", '\n\n {"Text": "one, two"} \n\n{"text": "é \\"three\\"\\r\\nfour"}\n{"text": null}'),
        ("in", 'id,text\n1,"one, two"\n2,"é ""three""\nfour"\n'),
        ("in.CSV", 'sep=;\nMy export;\n;\nid; TEXT \n1;one, two\n;\n\n2;"é ""three""\nfour";\n'),
        ("in.csv", 'Text\nid, text\n1, "one, two"\nid, text\n2, "é ""three""\nfour"\n'),
        ("in.csv", 'text\none, two\n"é ""three""\nfour"\n'),
        ("in.csv", 'text\r\n"one, two"\r\n"é ""three""\r\nfour"\r\n'),
        ("in.tsv", 'text\tid\none, two\t1\n"é ""three""\nfour"\t2\n'),
        ("in", parquet(id=[1, 2, 3], Text=[*TEXTS, None])),
        ("in", gzip.compress(parquet(text=pyarrow.array(TEXTS).dictionary_encode()))),
    ],
    ids=lambda value: value[:12] if value.isascii() else None,
)
def test_every_form_gives_the_same_text(name, data):
    assert read(data, name=name) == EXPECTED


def test_a_record_is_one_line():
    (piece,) = pieces_of("".join(json.dumps({"text": each}) + "\n" for each in ["a\nb", "", "c\0"]))
    assert piece.text == b"a </s> b\n\nc \n"


def test_quotes_in_a_tsv_file_that_does_not_quote():
    data = 'id\ttext\n1\t"Hi," he said\n2\t"open\n3\tshut"\n4\t"last\n'
    assert read(data) == ['"Hi," he said', '"open', 'shut"', '"last']


def test_fields():
    assert read('{"meta": {"title": "a"}, "text": "b"}', field="meta.title") == ["a"]
    assert read("id, text\n1, a\n") == ["a"]
    assert read("id,body\n1,a\n", field="body") == ["a"]
    assert read('{"text": "a"}', field="") == ['{"text": "a"}']
    assert read("some words, text, more\n{ a } b\n") == ["some words, text, more", "{ a } b"]


@pytest.mark.parametrize(
    "name, data",
    [
        ("in", '{"id": 1, "body": "a"}\n'),
        ("in.csv", "id,body\n1,text\n2,b\n"),
        ("in", parquet(id=[1], body=["a"])),
    ],
    ids=["jsonl", "csv", "parquet"],
)
def test_a_missing_field_lists_those_present(name, data):
    with pytest.raises(InputError, match="no field 'text'.*'id', 'body'.*--field"):
        read(data, name=name)


@pytest.mark.parametrize(
    "bad, message",
    [
        ('{"text": "cut', "not a JSON record"),
        ('{"text": "x"}, {"text": "y"}', "not a JSON record"),
        ("[" * 100_000, "not a JSON record"),
        ("[1]", "not an object"),
        ('{"text": 5}', "not a string"),
        ('{"body": "x"}', "no field"),
        ("2,x,y", "row has 3"),
        ("2", "row has 1"),
        ('2,"x"y', "quote"),
        ('2,"x', "quote"),
    ],
    ids=lambda value: value[:12] if value.isascii() else None,
)
def test_a_bad_record_is_an_error_except_when_following(bad, message):
    around = ("id,text\n1,a\n", "3,b") if bad[0] == "2" else ('\n{"text": "a"}\n', '{"text": "b"}')
    data = f"{around[0]}{bad}\n{around[1]}\n"
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        read(data)
    with pytest.warns(StreamlmWarning, match=f"line 3: .*{message}"):
        assert read(data, following=True) == ["a", "b"]


def test_a_damaged_first_line_does_not_make_json_plain_text():
    with pytest.raises(InputError, match="line 1"):
        read('ext": "a"}\n{"text": "b"}\n')


def test_json_lines_of_arrays_are_not_plain_text():
    with pytest.raises(InputError, match="not an object"):
        read('["the", "cat"]\n["a", "dog"]\n')


def test_a_rotated_log_may_open_with_nuls():
    assert read(bytes(3 << 20) + b'{"text": "a"}\n', following=True) == ["a"]


def test_half_a_surrogate_pair_is_replaced():
    with pytest.warns(StreamlmWarning, match="line 2"):
        assert read('{"text": "a"}\n{"text": "b\\ud83d"}\n') == ["a", "b\ufffd"]


def test_the_limit_on_records():
    def records(size):
        return b'{"text": "a"}\n{"text": "%b"}\n{"text": "b"}\n' % (b"seven x " * (size // 8))

    assert [len(each) for each in read(records(3 << 20))] == [1, (3 << 20) - 1, 1]
    data = records(MAX_RECORD_BYTES + (2 << 20))
    with pytest.raises(InputError, match="line 2: .*limit of 64 MiB"):
        read(data)
    with pytest.warns(StreamlmWarning, match="limit"):
        assert read(data, following=True) == ["a", "b"]


def test_parquet_resumes_at_any_row(tmp_path):
    path, texts = tmp_path / "in", list("abcde")
    path.write_bytes(parquet(text=texts))
    last = list(read_file(str(path), PLAIN, ReadOptions()))[-1].position
    assert last == {"offset": path.stat().st_size, "lines": 5, "format": "parquet"}
    for row in range(6):
        with path.open("rb", buffering=0) as file:
            pieces = read_pieces(
                FileStream(file), "in", PLAIN, ReadOptions(), last | {"lines": row}
            )
            assert sentences_in(pieces) == texts[row:]


def test_parquet_is_awaited_until_it_is_whole():
    data = parquet(text=TEXTS)
    assert read(data, step=50, hesitant=True) == EXPECTED
    with pytest.raises(InputError, match="not a whole, valid Parquet"):
        read(data[:-5])
    with pytest.raises(InputError, match="int64, not strings"):
        read(parquet(text=[1]))


@pytest.mark.parametrize(
    "name, data",
    [
        ("in", '1,"red, fox"\n2,owl\n'),
        ("in", '2,"red, fox",x\n2,owl,y\n'),
        ("in", 'NA,"red, fox"\n2,owl\n'),
        ("in", '1,"red, fox",#DIV/0!\n2,owl,5\n'),
        ("in", "ham\tred, fox\nspam\towl\n"),
        ("in", "a;red, fox\nb;owl\n"),
        ("in", 'nr,words\n1,"red, fox"\n2,owl\n'),
        ("in", 'An export\nlabel,body\nham,"red, fox"\nspam,owl\n'),
        ("in", '2,n\n"red, fox",1\nowl,2\n'),
        ("in", '[1, "red, fox"]\n[2, "owl"]\n'),
    ],
)
def test_a_column_by_number(name, data):
    assert read(data, name=name, field="2") == ["red, fox", "owl"]


def test_a_table_with_no_header():
    data = "".join(f'{n},"line\n{n}; x"\n' for n in range(30))
    assert len(assert_resumes_anywhere(data, field="2")) == 60
    assert read("one, two\nthree\nfour, 5, 6\n", field="1") == ["one, two", "three", "four, 5, 6"]
    assert records_of("1,2\n3,4\n", field="2") == [{"1": "1", "2": "2"}, {"1": "3", "2": "4"}]
    with pytest.raises(InputError, match="no field 'text'.*by its number"):
        read("1,one\n2,two\n", name="in.csv")
    with pytest.raises(InputError, match="no field '3'"):
        read("1,one\n2,two\n", field="3")


def test_every_row_is_answered():
    assert lines_of('text\na\n""\ntext\n\nb\n', name="in.csv") == ["a", "", "text", "b"]
    assert lines_of("id,text\n1,a\n,\n2,\nid,text\n3,text\n") == ["a", "", "", "text"]


@pytest.mark.parametrize("after", [b"\n", b"\r\n", b"\0\0\n"])
def test_a_line_end_after_compressed_data(after):
    assert read(gzip.compress(b"a\n") + after + gzip.compress(b"b\n") + after) == ["a", "b"]


@pytest.mark.parametrize(
    "data",
    [
        '{"text": "a"}\n' + '{"text": \n{"text": 5}\n' * 15 + '{"text": "b"}\n',
        "id,text\n1,a\n" + '2,x,y\n3,"x"y\n' * 15 + "4,b\n",
        '[{"text": "a"}, ' + '{"body": "x"}, 5, ' * 15 + '{"text": "b"}]',
    ],
    ids=["jsonl", "csv", "json"],
)
def test_bad_records_are_skipped_and_counted(data, trained, tmp_path):
    (path := tmp_path / "in").write_text(data)
    model = trained([])
    with pytest.raises(InputError, match="--skip-bad"):
        model.ingest_files(path)
    with pytest.warns(StreamlmWarning) as warnings:
        added = model.ingest_files(path, skip_bad=True)
    assert (added.sentences, added.skipped, len(warnings)) == (2, 30, 21)
    assert str(warnings[-1].message) == f"{path}: skipped 30 bad records"


def test_skipping_does_not_hide_a_wrong_field():
    with pytest.raises(InputError, match="every record is bad.*'body'"), pytest.warns():
        read('{"body": "a"}\n{"body": "b"}\n', skip_bad=True)
