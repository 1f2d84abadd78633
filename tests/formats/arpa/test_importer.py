import bz2
import contextlib
import gzip
import itertools
import lzma
import math
import pickle
import random
import re
import subprocess
import sys
import warnings

import pytest

from streamlm import Model, StreamlmWarning
from streamlm.base.errors import InputError, ModelError, UsageError
from tests.formats.arpa.oracle import arpa_text, assert_scores_as_listed, read_arpa, scores_of
from tests.support import reference_data, run, run_json, zipf_lines

pytestmark = pytest.mark.filterwarnings("error::streamlm.StreamlmWarning")

CLEAN = (
    "\\data\\\nngram 1=5\nngram 2=3\nngram 3=1\n\n"
    "\\1-grams:\n-2\t<unk>\t0\n-99\t<s>\t-0.5\n-1\t</s>\t0\n-0.5\té\t-0.25\n-0.75\tb\t0.125\n\n"
    "\\2-grams:\n-0.3\t<s> é\t-0.1\n-0.2\té b\t0\n-0.4\tb </s>\t0\n\n"
    "\\3-grams:\n-0.05\t<s> é b\n\n\\end\\\n"
)
SENTENCES = ["é b", "b é é", "é z b b", ""]


@pytest.fixture
def imported(new_path):
    def import_(content, **options):
        source = new_path(".arpa")
        source.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Model.import_files(new_path(), source, **options)

    return import_


def test_scores_follow_the_back_off_rule(imported):
    model = imported(CLEAN)
    assert model.score("é b") == pytest.approx(-0.3 - 0.05 - 0.4)
    assert model.score("é z") == pytest.approx(-0.3 + (-0.1 - 0.25 - 2) - 1)
    assert [order for _, order, _ in model.full_scores("é b")] == [2, 3, 2]
    assert model.predict(["<s>", "é"], k=1) == [("b", pytest.approx(-0.05))]
    assert model.info()["ngrams"] == [5, 3, 1]


DIALECTS = {
    "spaces": CLEAN.replace("\t", "  ").replace("\n", " \n "),
    "padded counts": CLEAN.replace("ngram ", "ngram   ").replace("=", "=    "),
    "no blank lines": CLEAN.replace("\n\n", "\n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "text around": f"Made by a tool.\nngram 1=9\n\\1-grams:\n\n{CLEAN}and more\n",
    "no last newline": CLEAN.rstrip(),
    "no back-off column": CLEAN.replace("\t0\n", "\n"),
    "top back-off": CLEAN.replace("<s> é b", "<s> é b\t-3"),
    "exponents": CLEAN.replace("-0.05", "-5e-2")
    .replace("0.125", "+1.25E-01")
    .replace("\n-2\t", "\n-.2e+1\t"),
    "long digits": CLEAN.replace("-0.3\t", f"-0.2{'9' * 40}\t").replace("-1\t", "-1.\t"),
    "capital markers": CLEAN.replace("<s>", "<S>").replace("</s>", "</S>").replace("unk", "UNK"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects_read_as_the_clean_file(imported, dialect):
    assert scores_of(imported(DIALECTS[dialect]), SENTENCES) == scores_of(
        imported(CLEAN), SENTENCES
    )


@pytest.mark.parametrize("section", ["\\4-grams:\n", ""])
def test_an_empty_section(imported, section):
    model = imported(CLEAN.replace("3=1\n", "3=1\nngram 4=0\n").replace("\\end", section + "\\end"))
    assert model.order == 4
    assert scores_of(model, SENTENCES) == scores_of(imported(CLEAN), SENTENCES)


@pytest.mark.parametrize(
    ("spelling", "score", "written"),
    [("-99", -99, -99), ("-inf", -math.inf, -99), ("-Infinity", -math.inf, -99), ("-0", 0, 0)],
)
def test_extreme_probabilities(imported, new_path, spelling, score, written):
    model = imported(CLEAN.replace("-0.05", spelling))
    assert model.logprob("b", ["<s>", "é"]) == pytest.approx(score)
    model.export(output := new_path(".arpa"))
    assert read_arpa(output)["<s>", "é", "b"][0] == written


@pytest.mark.parametrize(
    ("old", "new", "warning", "sentence", "score"),
    [
        ("-2\t<unk>\t0\n", "", "has no <unk>", "z", -0.5 - 100 - 1),
        ("-0.3\t<s> é\t-0.1\n", "", "prefix.*'<s> é'", "é b", -0.5 - 0.5 - 0.05 - 0.4),
        ("-0.4\tb </s>\t0\n", "-0.4 b </s>\n-0.6 b </s>\n", "repeats 1", "é b", -0.75),
        ("ngram 2=3", "ngram 2=30", "header says", "é b", -0.75),
    ],
)
def test_what_is_read_with_a_warning(imported, old, new, warning, sentence, score):
    with pytest.warns(StreamlmWarning) as caught:
        model = imported(CLEAN.replace(old, new))
    assert any(re.search(warning, str(each.message)) for each in caught)
    assert model.score(sentence) == pytest.approx(score)


@pytest.mark.parametrize(
    ("line", "again", "sentence", "score"),
    [
        ("-1\t</s>\t0\n", "0\t</s>\t-0.5\n", "", -0.5 - 1),
        ("-99\t<s>\t-0.5\n", "0\t</s>\t-0.5\n", "", -0.5 - 0),
        ("-0.75\tb\t0.125\n", "-3\tb\t-1\n" * 2, "b b", -1.25 - 0.625 - 0.4),
        ("-2\t<unk>\t0\n", "-5\t<UNK>\t-1\n", "z", -5.5 - 2),
        ("-0.3\t<s> é\t-0.1\n", "-2\t<s> é\t-2\n", "é", -0.3 - 0.1 - 0.25 - 1),
        ("-0.05\t<s> é b\n", "-2\t<s> é b\n", "é b", -0.75),
    ],
)
def test_of_repeated_lines_the_one_that_kenlm_takes_counts(imported, line, again, sentence, score):
    with pytest.warns(StreamlmWarning) as caught:
        model = imported(CLEAN.replace(line, line + again))
    assert any("the first line counts" in str(each.message) for each in caught)
    assert model.score(sentence) == pytest.approx(score)
    assert model.info()["ngrams"] == [5, 3, 1]


def test_a_pipe_with_repeated_lines_is_read_in_the_same_way(tmp_path):
    text = CLEAN.replace("-1\t</s>\t0\n", "-1\t</s>\t0\n0\t</s>\t-0.5\n")
    assert "repeats 1" in run("import", tmp_path / "m.db", "-", stdin=text).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["m.db"]
    assert Model(tmp_path / "m.db").score("") == pytest.approx(-1.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.2\t", "nan\t", "line 15.*log probability"),
        ("-0.2\t", "0.2\t", "line 15.*above 0"),
        ("-0.2\t", "inf\t", "line 15.*above 0"),
        ("-0.2\t", "-0,2\t", "line 15.*log probability"),
        ("-0.2\t", "-2e\t", "line 15.*log probability"),
        ("0.125", "nan", "line 11.*back-off"),
        ("0.125", "1e999", "line 11.*back-off"),
        ("é b\t0", "é b 0 0", "line 15.*too many"),
        ("é b\t0", "é", "line 15.*too few"),
        ("é b\t0", "é zebra", "line 15.*'zebra' is not among"),
        ("\\3-grams", "\\4-grams", "line 18.*3-grams: should come"),
        ("\\3-grams", "\\1-grams", "line 18.*3-grams: should come"),
        ("\\1-grams:", "", "line 7.*1-grams: should come"),
        ("ngram 2", "ngram 7", "line 3.*ngram 2="),
        ("ngram 1=5\nngram 2=3\nngram 3=1\n", "", "line 1.*must follow"),
        ("\n\\end\\\n", "", "cut short.*line 19"),
        (" é b\n\n\\end\\\n", " é", "line 19"),
    ],
)
def test_errors_give_the_line_and_leave_nothing(imported, tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(CLEAN.replace(old, new))
    assert [path.suffix for path in tmp_path.iterdir()] == [".arpa"]


def test_a_compressed_file_cut_short(imported):
    with pytest.raises(InputError, match="cut short"):
        imported(gzip.compress(CLEAN.encode())[:-30])


def test_encodings(imported):
    russian = CLEAN.replace("é", "я").encode("cp1251")
    assert imported(russian, encoding="cp1251").score("я b") == pytest.approx(-0.75)
    with pytest.warns(StreamlmWarning, match="unsure"):
        assert imported(russian).score("ÿ b") == pytest.approx(-0.75)
    with pytest.warns(StreamlmWarning, match="not UTF-8"):
        assert "\\xff" in imported(russian, encoding="utf-8")
    with pytest.raises(InputError, match="not in ascii"):
        imported(russian, encoding="ascii")


def test_capital_markers_are_words_beside_the_real_ones(imported):
    assert imported(CLEAN.replace("é", "<S>")).score("<S> b") == pytest.approx(-0.75)


def test_order_leaves_out_longer_ngrams(imported):
    model = imported(CLEAN, order=2)
    assert (model.order, model.score("é b")) == (2, pytest.approx(-0.3 - 0.2 - 0.4))


@pytest.mark.parametrize(
    ("name", "header", "warnings_"),
    [
        ("irstlm_3gram.arpa.gz", [4704, 23110, 4433], ["not UTF-8"]),
        ("kaldi_input.arpa", [5, 2, 2], ["no <unk>"]),
        ("kaldi_missing_backoffs.arpa", [5, 1, 2], ["no <unk>", "prefix"]),
        ("kaldi_unused_backoffs.arpa", [5, 2, 2, 2], ["no <unk>", "prefix"]),
        ("mitlm_small.arpa", [8, 9, 8], ["no <unk>"]),
        ("pyctcdecode_bugs_bunny.arpa", [5, 5], []),
        ("sphinx_quicklm_turtle.arpa", [92, 212, 177], ["no <unk>"]),
    ],
)
def test_other_toolkits_files(new_path, name, header, warnings_):
    source = reference_data(f"arpa/{name}")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = Model.import_files(new_path(), source)
    assert len(caught) == len(warnings_)
    assert all(text in str(each.message) for text, each in zip(warnings_, caught, strict=True))
    assert model.info()["ngrams"] == header

    entries = read_arpa(source, "latin-1")
    ngrams = random.Random(0).choices(list(entries), k=600)
    words = [" ".join(w for w in ngram if w not in ("<s>", "</s>")) for ngram in ngrams]
    sentences = [" ".join(pair) for pair in itertools.pairwise([*words, "zzz", "chrétien"])]
    assert_scores_as_listed(model, entries, sentences)

    model.export(output := new_path(".arpa"))
    written = read_arpa(output)
    for ngram, values in entries.items():
        assert ngram == ("<s>",) or written[ngram] == pytest.approx(values, abs=1e-7)
    kenlm = pytest.importorskip("kenlm").Model(str(output))
    assert scores_of(kenlm, sentences) == pytest.approx(scores_of(model, sentences), abs=1e-4)


def test_quantised_files_are_refused_by_name(new_path):
    source = reference_data("arpa/irstlm_quantized.qarpa.gz")
    for opening in (Model, lambda path: Model.import_files(new_path(), path)):
        with pytest.raises(InputError, match="qARPA.*not ARPA"):
            opening(source)


@pytest.mark.parametrize("seed", range(12))
def test_models_full_of_holes_go_in_and_out(imported, new_path, seed):
    """Any prefix or suffix may be missing, and KenLM must still load what we write."""
    chance, order, words = random.Random(seed), 3 + seed % 4, list("abcd")
    ngrams = [(word,) for word in [*words, "<s>", "</s>", "<unk>"]]
    for _ in range(chance.choice([5, 40, 300])):
        middle = chance.choices(words, k=chance.randrange(order - 1))
        ngrams.append((chance.choice([*words, "<s>"]), *middle, chance.choice([*words, "</s>"])))
    entries = {g: (-chance.random(), chance.choice([0, -chance.random()])) for g in ngrams}
    sentences = [" ".join(chance.choices([*words, "z"], k=12)) for _ in range(20)]
    sentences += [" ".join(w for w in g if w in words) for g in entries]
    has_gaps = any(g[:-1] not in entries for g in entries if len(g) > 1)
    with pytest.warns(StreamlmWarning, match="prefix") if has_gaps else contextlib.nullcontext():
        model = imported(arpa_text(entries, order))
    model.check()
    assert_scores_as_listed(model, entries, sentences)

    model.export(output := new_path(".arpa"))
    written = read_arpa(output)
    assert all(g[:-1] in written for g in written if len(g) > 1)
    assert_scores_as_listed(model, written, sentences)
    assert_scores_as_listed(pytest.importorskip("kenlm").Model(str(output)), entries, sentences)


def test_a_large_file_in_little_memory(trained, new_path):
    original = trained(zipf_lines(15_000), order=4)
    original.export(first := new_path(".arpa"))
    model = Model.import_files(new_path(), first, memory="1M", threads=2)
    model.check()
    sentences = zipf_lines(200, seed=1)
    assert scores_of(model, sentences) == pytest.approx(scores_of(original, sentences), abs=1e-6)
    model.export(second := new_path(".arpa"))
    assert sorted(second.read_text().split("\n")) == sorted(first.read_text().split("\n"))

    lines = first.read_text().split("\n")
    lines[-9] = "oops"
    first.write_text("\r\n".join(lines))
    with pytest.raises(InputError, match=f"line {len(lines) - 8}, 'oops'"):
        Model.import_files(new_path(), first)


def test_a_frozen_model_says_what_it_cannot_do(imported, new_path):
    model = imported(CLEAN)
    with pytest.raises(ModelError, match="no counts.*mixture"):
        model.ingest(["é b"])
    with pytest.raises(ModelError, match="no counts"):
        model.export(new_path(), "counts")
    with pytest.raises(UsageError, match="leave the estimator out"):
        Model(model.path, "katz").export(new_path(), "arpa")


def test_an_arpa_path_serves_as_a_model(tmp_path):
    (source := tmp_path / "lm.arpa.gz").write_bytes(gzip.compress(CLEAN.encode()))
    model = Model(source)
    assert pickle.loads(pickle.dumps(model)).score("é b") == pytest.approx(-0.75)
    assert run_json("score", source, "--text", "é b")["log10_prob"] == pytest.approx(-0.75)
    assert list(tmp_path.iterdir()) == [source]
    source.write_text(CLEAN.replace("-0.05", "-1.05"))
    assert Model(source).score("é b") == pytest.approx(-1.75)
    source.write_text("the cat sat\n")
    with pytest.raises(ModelError, match="not a streamlm model"):
        Model(source)
    source.write_bytes(b"mmap lm http://kheafield.com/code format version 5\n\0")
    with pytest.raises(ModelError, match="KenLM binary"):
        Model(source)


def test_the_temporary_copy_outlives_children_but_not_the_process(tmp_path):
    (source := tmp_path / "lm.arpa").write_text(CLEAN)
    (temporary := tmp_path / "tmp").mkdir()
    (abandoned := temporary / "streamlm-arpa-killed").mkdir()
    (abandoned / "lm.arpa").write_text("left by a process that was killed")
    script = (
        "import os, sys, tempfile, streamlm\n"
        "tempfile.tempdir = sys.argv[2]\n"
        "model = streamlm.Model(sys.argv[1])\n"
        "os.utime(sys.argv[1], (1, 1)); newer = streamlm.Model(sys.argv[1])\n"
        "os.fork() or sys.exit()\n"
        "os.wait(); model.close(); print(len(os.listdir(sys.argv[2])), round(model.score('b'), 2))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, source, temporary], text=True)
    assert output == "2 -1.65\n"
    assert not list(temporary.iterdir())


def test_the_command(tmp_path):
    (source := tmp_path / "lm.arpa").write_text(CLEAN)
    model = tmp_path / "lm.db"
    assert run_json("import", model, stdin=CLEAN)["ngrams"] == [5, 3, 1]
    assert "--force" in run("import", model, source, code=1).stderr
    assert "mixture" in run("import", model, source, source, "--force", code=2).stderr
    run("import", source, source, "--force", code=2)
    assert source.read_text() == CLEAN
    assert run_json("import", model, source, "--force", "--order", 2)["order"] == 2
