"""Text from a web server and from S3, both of our own making and on loopback."""

import gzip
import json
import os
import re

import pytest
from click.testing import CliRunner

from streamlm import InputError, Model, UsageError
from streamlm.cli.main import cli
from streamlm.text.remote import listing
from tests.support import assert_same_model, zipf_lines
from tests.text.remote.servers import serving

fsspec = pytest.importorskip("fsspec")
pytest.importorskip("s3fs")

LINES = zipf_lines(6000)


def text(lines):
    return "".join(f"{line}\n" for line in lines).encode()


@pytest.fixture(scope="module")
def running():
    with serving() as server, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if re.match("(?i)aws_|.*_proxy", name)]:
            patch.delenv(name)
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
            patch.setenv(name, os.devnull)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        options = {"key": "dummy", "secret": "dummy", "endpoint_url": server.url}
        patch.setitem(
            fsspec.config.conf, "s3", options | {"client_kwargs": {"region_name": "test"}}
        )
        patch.setattr(listing, "RETRY_SECONDS", (0,) * 4)
        yield server


@pytest.fixture
def server(running):
    running.reset()
    return running


@pytest.fixture(scope="module")
def bigrams(tmp_path_factory):
    """The path of a model of all the lines."""
    with Model.create(tmp_path_factory.mktemp("remote") / "m.db", 2) as model:
        model.ingest(LINES)
    return model.path


@pytest.fixture(params=["http", "s3"])
def root(request, server):
    return f"{server.url}/bucket" if request.param == "http" else "s3://bucket"


def test_a_folder_is_read_once_over_all_its_pages(server, root, trained, bigrams):
    records = [json.dumps({"text": line}) for line in LINES[3000:]]
    server.files = {f"bucket/c/{n}.txt": text(LINES[n * 600 : n * 600 + 600]) for n in range(5)}
    server.files |= {
        "bucket/c/deep/x.jsonl.gz": gzip.compress(text(records)),
        "bucket/c/empty": b"",
    }
    server.files |= {
        "bucket/c/.hidden": b"no\n",
        "bucket/c/Thumbs.db": b"no\n",
        "bucket/cd": b"no\n",
    }
    model = trained([], 2)
    with pytest.warns(UserWarning, match="Thumbs.db"):
        assert model.ingest_files(f"{root}/c/").sentences == len(LINES)
    assert_same_model(model.path, bigrams)
    assert server.pages >= 4 or root.startswith("http")
    del server.files["bucket/c/Thumbs.db"]
    server.sent = 0
    assert model.ingest_files(f"{root}/c/").sentences == 0 and server.sent < 10_000
    server.files["bucket/c/0.txt"] += b"grown\n"
    server.files |= {"bucket/c/a.txt": b"twin\n"}
    assert model.ingest_files(f"{root}/c/").sentences == 2
    server.files |= {"bucket/c/b.txt": b"twin\n"}
    assert model.ingest_files(f"{root}/c/b.txt").sentences == 1
    assert model.forget_files(f"{root}/c/0.txt").sentences == 601
    server.files["bucket/c/1.txt"] = text(reversed(LINES))
    with pytest.raises(InputError, match="--again"):
        model.ingest_files(f"{root}/c/1.txt")


def test_a_pattern_and_an_archive_within_a_chain(server, trained, tmp_path):
    import zipfile

    server.files = {f"bucket/{name}": b"a b\n" for name in ("1.txt", "2.txt", "3.md", "4.txt")}
    model = trained(LINES[:10])
    assert model.evaluate_files("s3://bucket/*.txt").sentences == 3
    model.select("s3://bucket/*.txt", tmp_path / "out", min_perplexity=1)
    assert sorted(each.name for each in tmp_path.glob("out/*.txt")) == ["1.txt", "2.txt", "4.txt"]
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("in/a.txt", "a b\nc\n")
    assert model.ingest_files(f"zip://in::{tmp_path / 'all.zip'}").sentences == 2


@pytest.mark.parametrize("lacking", ["nothing", "ranges", "versions", "lengths"])
@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_dropped_connections_lose_and_double_nothing(server, trained, bigrams, lacking, suffix):
    setattr(server, lacking, False)
    data, url = gzip.compress(text(LINES)) if suffix else text(LINES), f"{server.url}/a{suffix}"
    server.files, server.cuts = {f"a{suffix}": data}, [0, 10, 20_000] * 5
    if lacking in ("ranges", "lengths"):  # each try starts again, so must get further
        server.cuts = list(range(0, 40_000, 4000))
    model = trained([], 2)
    model.ingest_files(url)
    assert_same_model(model.path, bigrams)
    assert len(server.cuts) < 5 and model.ingest_files(url).sentences == 0


def test_dropped_connections_to_s3(server, trained):
    server.files, server.cuts = {"bucket/a.txt": text(LINES)}, [100, 100_000]
    model = trained(LINES)
    expected = pytest.approx(model.evaluate(LINES).log10_prob, rel=1e-12)
    assert model.evaluate_files("s3://bucket/a.txt").log10_prob == expected and not server.cuts


def test_a_file_that_changes_midway_is_an_error(server, root, trained):
    server.files, server.cuts = {"bucket/a.txt": text(LINES)}, [100_000]
    server.on_cut = lambda: server.files.update({"bucket/a.txt": text(reversed(LINES))})
    with pytest.raises(InputError, match="changed while"):
        trained(LINES[:10]).evaluate_files(f"{root}/a.txt")


def test_an_outage_is_not_taken_for_other_text(server, trained):
    server.files, url = {"a.gz": gzip.compress(text(LINES))}, f"{server.url}/a.gz"
    (model := trained([])).ingest_files(url)
    server.files["a.gz"] += gzip.compress(b"more\n")
    server.cuts = [30_000] + [0] * 50
    with pytest.raises(InputError, match="the connection"):
        model.ingest_files(url)
    server.cuts = []
    assert model.ingest_files(url).sentences == 1


@pytest.mark.parametrize("user", ["me:hunter2", "hunter2"])
def test_secrets_are_neither_shown_nor_stored(server, trained, user):
    server.files = {"a.csv": b"id,text\n1,the cat\n"}
    url = server.url.replace("://", f"://{user}@") + "/a.csv?token=hunter2"
    (model := trained([])).ingest_files(url)
    assert model.count("the cat") == 1 and "hunter2" not in json.dumps(model.info())
    with pytest.raises(InputError, match=f"no file or folder {server.url}/b.csv;"):
        model.ingest_files(url.replace("a.csv", "b.csv"))


def test_other_verbs_and_formats(server, trained, new_path):
    parquet, pyarrow = pytest.importorskip("pyarrow.parquet"), pytest.importorskip("pyarrow")
    parquet.write_table(pyarrow.table({"text": LINES[:50]}), table := new_path(".parquet"))
    (model := trained(LINES[:50])).export(arpa := new_path(".arpa"))
    server.files = {"t.parquet": table.read_bytes(), "m.arpa": arpa.read_bytes()}
    server.files["a.txt"] = text(LINES[:50])
    for _ in range(2):
        (learned := Model.create(new_path(), 3)).ingest_files(f"{server.url}/t.parquet")
        assert not learned.ingest_files(f"{server.url}/t.parquet").sentences
    assert_same_model(learned.path, model.path)
    imported = Model.import_files(new_path(), f"{server.url}/m.arpa")
    assert imported.score(LINES[0]) == pytest.approx(model.score(LINES[0]), abs=1e-4)
    result = CliRunner().invoke(cli, ["score", str(model.path), f"{server.url}/a.txt"])
    assert list(map(float, result.stdout.split())) == pytest.approx(model.score_batch(LINES[:50]))
    assert model.select(f"{server.url}/a.txt", new_path(".txt"), keep="50%").kept == 25


def test_select_fills_a_folder_anew_when_a_url_has_changed(server, trained, tmp_path):
    model, url = trained(LINES[:50]), f"{server.url}/a.txt?token=hunter2"
    for lines, skipped in ((LINES[:5], 0), (LINES[:5], 1), (LINES[5:9], 0)):
        server.files = {"a.txt": text(lines)}
        assert model.select(url, f"{tmp_path}/out/", min_perplexity=1).skipped_files == skipped
        assert (tmp_path / "out" / "a.txt").read_bytes() == text(lines)


def test_what_cannot_be_read_is_said_clearly(root, trained):
    model = trained([])
    with pytest.raises(InputError, match="there is no"):
        model.ingest_files(f"{root}/absent")
    with pytest.raises(InputError, match="scheme"):
        model.ingest_files("no-such-store://a/b")
    with pytest.raises(UsageError, match="follow"):
        model.ingest_files(f"{root}/a.txt", follow=True)
