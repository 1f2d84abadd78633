"""Programs that call a model from Python. Each runs in a process of its own, and so starts cold."""

import heapq
import itertools
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.harness import best_of, seconds_of

SETTLING_SECONDS = 20  # of queries, after which a still model counts as warm


class Subject(NamedTuple):
    """Our model with an estimator, or with none a KenLM binary."""

    path: Path
    estimator: str | None = None
    memory: str = "1G"

    def module_and_model(self):
        if not self.estimator:
            import kenlm

            return kenlm, kenlm.Model(str(self.path))
        from streamlm.compat import kenlm as compat

        return compat, compat.Model(self.path, estimator=self.estimator, memory=self.memory)

    def model(self):
        from streamlm import Model

        if not self.estimator:
            return self.module_and_model()[1]
        return Model(self.path, self.estimator, memory=self.memory)


def in_new_process(work: Callable, *arguments):
    """Its result, and the process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable, *arguments):
    result, status = work(*arguments), Path("/proc/self/status").read_text()
    return result, int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _lines(test: Path) -> list[str]:
    return test.read_text(encoding="utf-8").splitlines()


def rehearse(subject: Subject, test: Path) -> None:
    """Each kind of call, so that none is compiled while it is timed."""
    lines, (module, model) = _lines(test)[:2000], subject.module_and_model()
    list(map(model.score, lines))
    by_states(module, model, [line.split() for line in lines[:100]])
    subject.model().predict(lines[0])
    subject._replace(memory="1M").model().score_batch(lines)


def first_seconds(subject: Subject, test: Path, seconds: float) -> tuple[float, float]:
    """Sentences a second and the 99th percentile in ms. Our opening is timed; KenLM's is not."""
    lines, clock = _lines(test), time.perf_counter
    model = None if subject.estimator else subject.model()
    times = [clock()]
    model, end = model or subject.model(), times[0] + seconds
    for line in itertools.cycle(lines):
        model.score(line)
        times.append(now := clock())
        if now > end:
            break
    return (len(times) - 1) / (now - times[0]), np.percentile(np.diff(times), 99) * 1e3


def warm_calls(subject: Subject, test: Path) -> dict[str, float]:
    """Seconds for the test text, by the kind of call."""
    lines, model = _lines(test), subject.model()
    settled = time.perf_counter() + SETTLING_SECONDS * bool(subject.estimator)
    while time.perf_counter() < settled:
        list(map(model.score, lines))
    seconds = {
        "score": best_of(3, lambda: [model.score(line) for line in lines]),
        "full_scores": best_of(2, lambda: [len(list(model.full_scores(line))) for line in lines]),
        "perplexity": best_of(2, lambda: [model.perplexity(line) for line in lines]),
    }
    batch = best_of(4, lambda: model.score_batch(lines)) if subject.estimator else seconds["score"]
    return seconds | {"score_batch": batch}


def word_calls(subject: Subject, test: Path) -> dict[str, float]:
    """Seconds for the test text's words: on a model just opened, and then again."""
    sentences, seconds = [line.split() for line in _lines(test)], {}
    words = list(itertools.chain.from_iterable(sentences))
    module, model = subject.module_and_model()
    for when in ("cold", "warm"):
        seconds[f"in, {when}"] = seconds_of(lambda: [word in model for word in words])
    module, model = subject.module_and_model() if subject.estimator else (module, model)
    for when in ("cold", "warm"):
        seconds[f"BaseScore, {when}"] = seconds_of(lambda: by_states(module, model, sentences))
    return seconds


def by_states(module, model, sentences: list[list[str]]):
    """Score word by word, and return the last state."""
    state, after = module.State(), module.State()
    for words in sentences:
        model.BeginSentenceWrite(state)
        for word in words:
            model.BaseScore(state, word, after)
            state, after = after, state
    return state


def predictions(subject: Subject, test: Path, vocabulary: list[str]) -> dict[str, float]:
    """Seconds for the ten likeliest words. KenLM loops over the vocabulary."""
    contexts = [line.split()[:4] for line in _lines(test)[::100]]
    if subject.estimator:
        model = subject.model()
        seconds = best_of(2, lambda: [model.predict(["<s>", *each]) for each in contexts])
        return {"predict": seconds / len(contexts)}
    module, model = subject.module_and_model()

    def predict(context: list[str]) -> None:
        state, after = by_states(module, model, [context]), module.State()
        heapq.nlargest(10, [model.BaseScore(state, word, after) for word in vocabulary])

    return {"predict": seconds_of(lambda: list(map(predict, contexts[:20]))) / 20}


def predictions_after_commits(subject: Subject, test: Path) -> float:
    """The median seconds of the first `predict` after each commit of 100 lines."""
    lines, model, seconds = _lines(test), subject.model(), []
    for start in range(0, 2100, 100):
        model.ingest(lines[start : start + 100])
        seconds.append(seconds_of(lambda at=start: model.predict(lines[at].split()[:4])))
    return float(np.median(seconds))


def decoding(subject: Subject, test: Path, vocabulary: list[str]) -> dict[str, float]:
    """Seconds for pyctcdecode to decode 30 noisy utterances, with its decoder already built."""
    import pyctcdecode

    if subject.estimator:
        from streamlm.compat.pyctcdecode import LanguageModel

        language = LanguageModel(subject.path, estimator=subject.estimator, memory=subject.memory)
    else:
        language = pyctcdecode.LanguageModel(subject.model(), vocabulary)
    return {"pyctcdecode": decode(language, test)}


def decode(language, test: Path) -> float:
    import pyctcdecode

    labels, random = [*" abcdefghijklmnopqrstuvwxyz", ""], np.random.default_rng(0)
    decoder = pyctcdecode.BeamSearchDecoderCTC(
        pyctcdecode.Alphabet.build_alphabet(labels), language
    )
    utterances = []
    for line in _lines(test)[:3000:100]:
        said = " ".join(
            word for word in line.lower().split()[:20] if word.isascii() and word.isalpha()
        )
        frames = [labels.index(label) for letter in said or "a" for label in (letter, "")]
        logits = random.normal(0, 1.5, (len(frames), len(labels)))
        logits[np.arange(len(frames)), frames] += 7
        utterances.append(logits)
    return seconds_of(lambda: list(map(decoder.decode, utterances)))
