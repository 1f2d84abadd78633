import gzip
import json

import pytest

from tests.support import zipf_lines


def content_of(path):
    files = [path] if path.is_file() else path.rglob("[!.]*")
    return {str(file.relative_to(path)): file.read_bytes() for file in files}


@pytest.mark.parametrize("criterion", [{"keep": "30%"}, {"max_perplexity": 15, "max_overlap": 0.9}])
@pytest.mark.parametrize(
    "source, output", [("", ""), ("", ".gz"), ("0.jsonl", ".gz"), ("1.gz", "")]
)
def test_the_output_is_the_same_as_in_one_process(
    trained, scheduler, tmp_path, monkeypatch, source, output, criterion
):
    monkeypatch.setattr("streamlm.filtering.cluster_runner._JUDGED_BYTES", 3000)
    monkeypatch.chdir(tmp_path)
    model = trained(zipf_lines(300, words=50))
    (tmp_path / "in").mkdir()
    for seed, name in enumerate(["0.jsonl", "1.gz", "2.jsonl", "3.jsonl", "4.jsonl"]):
        lines = zipf_lines(200, seed % 3 + 1, words=60)
        data = "".join(json.dumps({"text": line}) + "\n" for line in lines).encode()
        (tmp_path / "in" / name).write_bytes(gzip.compress(data) if seed == 1 else data)
    results = [
        model.select(
            f"in/{source}", f"{name}{output}", rejected=f"not-{name}", **criterion, **where
        )
        for name, where in (("here", {}), ("there", {"scheduler": scheduler}))
    ]
    assert results[0] == results[1] and results[0].kept and results[0].dropped
    for here, there in ((f"here{output}", f"there{output}"), ("not-here", "not-there")):
        assert content_of(tmp_path / here) == content_of(tmp_path / there) != {}
