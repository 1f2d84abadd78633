"""How well a full model takes up a new subject, at order 4 within 3 MiB.

It reads `train`, and then the unrelated text given as --more. `test` is later text on that subject.
"""

from pathlib import Path

from bench.harness import Corpus, corpus_from_arguments, show
from streamlm import Model

ORDER, MAX_SIZE, HALF_LIFE = 4, "3M", "1M"


def perplexity(corpus: Corpus, texts: list[Path], **options: object) -> float:
    (path := corpus.scratch / "model.db").unlink(missing_ok=True)
    with Model.create(path, ORDER, **options) as model:
        for text in texts:
            model.ingest_files(text, max_size=MAX_SIZE)
        model.check()
        return model.evaluate(corpus.test.read_text().splitlines()).perplexity


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        if not corpus.more:
            raise SystemExit("give the new subject's text as --more")
        alone = perplexity(corpus, [corpus.more])
        show("the new subject alone", f"{alone:.1f}")
        for label, options in {
            "both": {},
            f"both, --half-life {HALF_LIFE}": {"half_life": HALF_LIFE},
            f"both, --half-life {HALF_LIFE} --bloom": {"half_life": HALF_LIFE, "bloom": True},
        }.items():
            both = perplexity(corpus, [corpus.train, corpus.more], **options)
            show(label, f"{both:.1f} ({both / alone - 1:+.1%})")


if __name__ == "__main__":
    main()
