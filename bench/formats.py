"""Text to ARPA against `lmplz`, and ARPA to a model against `build_binary`."""

import json
from itertools import islice
from pathlib import Path

from bench.harness import Run, corpus_from_arguments, have_peer, lmplz, show, streamlm, timed


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        model, ours, frozen = (corpus.scratch / name for name in ("m.db", "m.arpa", "frozen.db"))
        _compile_kernels(corpus.train, corpus.scratch)
        ingest = streamlm("ingest", model, corpus.train)
        export = streamlm("export", model, "-o", ours)
        _show_run("ingest", ingest)
        _show_run(f"export ({ours.stat().st_size / 1e6:.0f} MB)", export)

        arpa, has_peer = ours, have_peer("lmplz", "build_binary")
        if has_peer:
            ours.unlink()
            peer = lmplz(corpus.train, arpa := corpus.scratch / "peer.arpa")
            _show_run("lmplz", peer)
            show(
                "(ingest + export) / lmplz",
                f"{(ingest.seconds + export.seconds) / peer.seconds:.2f}",
            )

        imported = streamlm("import", frozen, arpa)
        _show_run(f"import ({frozen.stat().st_size / 1e6:.0f} MB)", imported)
        if has_peer:
            peer = timed("build_binary", arpa, binary := corpus.scratch / "peer.bin")
            _show_run(f"build_binary ({binary.stat().st_size / 1e6:.0f} MB)", peer)
            show("import / build_binary", f"{imported.seconds / peer.seconds:.2f}")

        for label, path in (("the counts", model), ("the imported ARPA", frozen)):
            run = streamlm("ppl", path, corpus.test, "--json")
            _show_run(f"ppl from {label}: {json.loads(run.output)['perplexity']:.4f}", run)


def _compile_kernels(train: Path, scratch: Path) -> None:
    """A small run of everything, so that no timing includes the first use of a kernel."""
    text, model, arpa = (scratch / f"warm.{suffix}" for suffix in ("txt", "db", "arpa"))
    with open(train, "rb") as lines:
        text.write_bytes(b"".join(islice(lines, 2000)))
    streamlm("ingest", model, text)
    streamlm("export", model, "-o", arpa)
    streamlm("ppl", arpa, text, "--memory", "1M")


def _show_run(label: str, run: Run) -> None:
    show(label, f"{run.seconds:6.2f} s  {run.peak_bytes / 1e6:6.0f} MB peak")


if __name__ == "__main__":
    main()
