import gzip
import io
import math
import resource
import sqlite3
from functools import partial

import pytest

from streamlm import Model, StreamlmWarning
from streamlm.base.errors import ModelError, UsageError
from streamlm.estimators.base import FLAT
from streamlm.estimators.registry import estimator_classes
from tests.formats.arpa.oracle import assert_scores_as_listed, read_arpa, scores_of, token_scores
from tests.support import austen, reference_data, run, run_json, stored_ngrams, zipf_lines

TRAINING, TEST = zipf_lines(300, words=60), zipf_lines(60, seed=1, words=70)


def assert_kenlm_agrees(model, output, sentences):
    kenlm = pytest.importorskip("kenlm").Model(str(output))
    assert scores_of(kenlm, sentences) == pytest.approx(scores_of(model, sentences), abs=1e-4)


@pytest.mark.parametrize(
    "spec", [*sorted(set(estimator_classes()) - {"stupid"}), "witten-bell:interpolate=false"]
)
def test_every_estimator_is_exported_exactly_or_refused(trained, new_path, spec):
    model, output = Model(trained(TRAINING, order=4).path, spec), new_path(".arpa")
    if (
        spec in ("adaptive", "church-gale", "class")
        or ":" not in spec
        and estimator_classes()[spec]().form == FLAT
    ):
        with pytest.raises(UsageError, match="no ARPA form, because"):
            model.export(output)
        assert not output.exists()
    else:
        written = model.export(output)["ngrams"]
        assert written == model.info()["ngrams"] or spec == "rosenfeld-huang"  # which lists more
        assert_scores_as_listed(model, read_arpa(output), TEST)


def test_stupid_backoff_differs_only_after_unseen_contexts(trained, new_path):
    model = Model(trained(["a b c", "b d"]).path, "stupid")
    with pytest.warns(StreamlmWarning, match="unseen context"):
        model.export(output := new_path(".arpa"))
    entries = read_arpa(output)
    assert_scores_as_listed(model, entries, ["a b c", "a b d"])
    ours = scores_of(model, ["d a"])  # the contexts `<s> d` and `d a` are unseen
    expected = [ours[0], ours[1] - math.log10(0.4), ours[2] - math.log10(0.4)]
    assert token_scores(entries, 3, "d a") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("spec", "pruning"),
    [
        ("mkn", {}),
        ("katz", {}),
        ("mkn", {"min_count": "1,2,2"}),
        ("mkn", {"entropy": 1e-6}),
        ("katz", {"entropy": 1e-6}),
    ],
)
def test_kenlm_loads_our_exports(austen_model, new_path, spec, pruning):
    model = Model(austen_model(3), spec)
    written = model.export(output := new_path(".arpa"), **pruning)
    if pruning:
        model.prune(pruned := new_path(), **pruning)
        model = Model(pruned, spec)
    assert written["ngrams"] == model.info()["ngrams"]
    assert_kenlm_agrees(model, output, austen("persuasion")[:300])


@pytest.mark.parametrize(
    ("reference", "spec", "pruning"),
    [
        ("srilm_katz3", "katz", {"min_count": "1,1,2"}),
        ("srilm_katz3_entropy_pruned", "katz", {"min_count": "1,1,2", "entropy": 1e-5}),
    ],
)
def test_exports_match_srilm_entry_by_entry(trained, new_path, reference, spec, pruning):
    text = gzip.decompress(reference_data("republic/republic.txt.gz").read_bytes()).decode()
    model = Model(trained(text.split("\n")).path, spec)
    model.export(output := new_path(".arpa"), **pruning)
    ours, theirs = read_arpa(output), read_arpa(reference_data(f"republic/{reference}.arpa.gz"))
    assert ours.keys() - {("<unk>",)} == theirs.keys()
    assert max(abs(ours[g][i] - theirs[g][i]) for g in theirs for i in (0, 1)) < 1e-5


@pytest.mark.parametrize("spec", ["mkn", "katz"])
@pytest.mark.parametrize(
    "options", [{"bloom": True}, {"unbroken": True}, {"vocab": ["w1", "w2", "x"]}]
)
def test_other_kinds_of_model(trained, new_path, spec, options):
    model = trained(TRAINING[:100], order=5, **options)
    model.ingest(TRAINING[100:])
    model = Model(model.path, spec)
    model.export(output := new_path(".arpa"))
    kenlm = pytest.importorskip("kenlm").Model(str(output))
    marks = [not options.get("unbroken")] * 2
    ours = [model.score(line, *marks) for line in TEST]
    assert [kenlm.score(line, *marks) for line in TEST] == pytest.approx(ours, abs=1e-4)


def test_families_that_span_chunks_in_little_memory(trained, new_path):
    path = trained(lines := zipf_lines(20_000), order=5).path
    Model(path, "katz", memory="1M", threads=2).export(output := new_path(".arpa"))
    assert_kenlm_agrees(Model(path, "katz"), output, lines[::20] + TEST)


@pytest.mark.parametrize("order", [1, 20])
def test_orders_that_kenlm_does_not_load(trained, new_path, order):
    model = trained(["a b c d e f g"], order=order)
    with pytest.warns(StreamlmWarning, match="2 to 6"):
        model.export(output := new_path(".arpa"))
    sentences = ["a b c", "c z a b"]
    assert_scores_as_listed(model, read_arpa(output), sentences)
    assert scores_of(Model(output), sentences) == pytest.approx(
        scores_of(model, sentences), abs=1e-6
    )


def test_zstandard(trained, new_path):
    zstandard, model = pytest.importorskip("zstandard"), trained(TRAINING)
    model.export(plain := new_path(".arpa"))
    model.export(packed := new_path(".arpa.zst"))
    frames = io.BytesIO(packed.read_bytes())
    reader = zstandard.ZstdDecompressor().stream_reader(frames, read_across_frames=True)
    assert reader.read() == plain.read_bytes()


def test_counts(trained, new_path):
    trained(["a b", "a"], order=2).export(output := new_path(".counts"), "counts")
    expected = "<s>\t2\n</s>\t2\na\t2\nb\t1\n<s> a\t2\na </s>\t1\na b\t1\nb </s>\t1\n"
    assert output.read_text() == expected


def test_sqlite_rows_keep_text_as_text(trained, new_path):
    model = trained([*TRAINING, "007 1e3 '); DROP TABLE ngrams; -- é"])
    written = model.export(output := new_path(), "sqlite")
    database = sqlite3.connect(output)
    rows = database.execute("SELECT n, context, word, count FROM ngrams").fetchall()
    database.close()
    counts = {g: count for g, (count, _) in stored_ngrams(model.path).items()} | {("<s>",): 301}
    assert sorted(rows) == sorted((len(g), " ".join(g[:-1]), g[-1], c) for g, c in counts.items())
    assert sum(written["ngrams"]) == len(rows)


def test_bad_requests_write_nothing(trained, new_path, tmp_path):
    model, output = trained(TRAINING), tmp_path / "out"
    for error, message, attempt in [
        (UsageError, "choose one of", lambda: model.export(output, "binary")),
        (UsageError, "bloom", lambda: model.export(output, bits=8)),
        (UsageError, "being exported", lambda: model.export(model.path, force=True)),
        (UsageError, "streamed", lambda: model.export("-", "sqlite")),
        (UsageError, "Bloom filters", lambda: Model(model.path, "mkn:probe=true").export(output)),
        (ModelError, "cannot write", lambda: model.export(output / "below")),
        (ModelError, "folder", lambda: model.export(tmp_path)),
        (ModelError, "no text", lambda: Model.create(new_path()).export(output)),
    ]:
        with pytest.raises(error, match=message):
            attempt()
    assert all(".db" in path.name for path in tmp_path.iterdir())
    assert model.count("w1") > 0


def test_the_command(trained, tmp_path):
    model, output = trained(TRAINING), tmp_path / "lm.arpa.gz"
    written = run_json("export", model.path, "-o", output, "-e", "katz")
    assert written == {
        "format": "arpa",
        "ngrams": model.info()["ngrams"],
        "bytes": output.stat().st_size,
    }
    streamed = run("export", model.path, "-o", "-", "-e", "katz").stdout
    assert gzip.decompress(output.read_bytes()).decode() == streamed
    assert "--force" in run("export", model.path, "-o", output, code=1).stderr
    pruned = run_json("export", model.path, "-o", output, "--force", "--min-count", "1,2")
    assert pruned["ngrams"][2] < written["ngrams"][2]


def test_a_full_disk_leaves_nothing(trained, tmp_path):
    model, folder = trained(zipf_lines(2000), order=2), tmp_path / "out"
    model.export(output := tmp_path / "whole.arpa")
    folder.mkdir()
    limit = (output.stat().st_size // 2,) * 2
    limiting = partial(resource.setrlimit, resource.RLIMIT_FSIZE, limit)
    result = run("export", model.path, "-o", folder / "lm.arpa", code=1, preexec_fn=limiting)
    assert "free space" in result.stderr
    assert not list(folder.iterdir())


def test_a_db_gets_arpa_as_it_did_in_the_first_release(trained, tmp_path):
    with pytest.warns(StreamlmWarning, match="will be ARPA text.*--format sqlite"):
        assert trained(["a b"]).export(tmp_path / "x.db")["format"] == "arpa"
    assert b"\\data\\" in (tmp_path / "x.db").read_bytes()
