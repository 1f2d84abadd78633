"""The public face of a mixture."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from streamlm.base.errors import UsageError, warn
from streamlm.base.resources import DEFAULT_MEMORY, MIN_MEMORY, Resources
from streamlm.base.settings import Settings
from streamlm.base.twins import reduce_to_twin
from streamlm.estimators.registry import parse_estimator
from streamlm.kinds import Need, has, kind_of, require
from streamlm.mixture.history import fit_weighting
from streamlm.mixture.reader import MixedReader, latest_of
from streamlm.mixture.weightings import TiedWeights, Weighting, weighting_of
from streamlm.mixture.weights import fit_weights
from streamlm.model import Model, Paths, opened
from streamlm.query.short_ways import QuickQuestions, reader_of
from streamlm.store.snapshot import Snapshot
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import PathLike, read_documents
from streamlm.text.tokenizers import Line, canonical_texts

_READING_SETTINGS = ("tokenizer", "lowercase", "map_numbers", "kept_numbers", "unbroken")


class Mixture(QuickQuestions):
    """p(w|h) = Σ weight_i p_i(w|h). It answers as a `Model` does, and follows its models' commits.

    `models` are paths or `Model` objects. `weights` are scaled to sum to 1, and are equal by
    default. `estimator` serves the models that have counts, unless they were opened with their
    own, and `tokenizer` those that record none. Models given by path share `memory`. Safe in
    threads, and picklable.

    With `merge_counts`, or once fitted with `tie` (`count` or `average`), the weights depend on
    how often the context was seen.
    """

    _reader: MixedReader

    def __init__(
        self,
        models: Iterable[PathLike | Model],
        weights: Sequence[float] | None = None,
        *,
        estimator: str | None = None,
        memory: str | int = DEFAULT_MEMORY,
        threads: int | None = None,
        tokenizer: str | None = None,
        tie: str | None = None,
        merge_counts: bool = False,
    ) -> None:
        given = [] if isinstance(models, str | os.PathLike | Model) else list(models)
        if not given or not all(isinstance(each, str | os.PathLike | Model) for each in given):
            raise UsageError(f"models is {models!r}; give a list of paths or Model objects")
        if estimator is not None:
            parse_estimator(estimator)
        self._resources, weighting = Resources.of(memory, threads), weighting_of(tie, merge_counts)
        shares = _checked([1] * len(given) if weights is None else weights, len(given))
        share = max(self._resources.memory // len(given), MIN_MEMORY)
        opening = {"memory": share, "threads": self._resources.threads}
        self.models = tuple(_as_model(each, estimator, tokenizer, opening) for each in given)
        readers = list(map(reader_of, self.models))
        with latest_of(readers) as latest:
            self.settings = _common_settings(self.models, [snapshot for snapshot, _ in latest])
            for snapshot, _ in latest[weighting.reads] if weighting else ():
                require(snapshot, Need.COUNTS, "weigh a context by", "use constant weights")
        self._reader = MixedReader(readers, self.settings, self._resources)
        self._reader.weights, self._reader.weighting = shares, weighting

    @property
    def weights(self) -> list[float]:
        """They sum to 1. A model of weight 0 is left out, with the words that only it knows."""
        return list(self._reader.weights)

    @weights.setter
    def weights(self, weights: Sequence[float]) -> None:
        with self._reader.lock:
            self._reader.weights = _checked(weights, len(self.models))
            self._reader.use_weighting(self._reader.weighting and self._reader.weighting.unfitted())
            self._reader.fresh_until = 0.0

    @property
    def bin_weights(self) -> list[list[float]] | None:
        """Once fitted with `tie`, the weights in each bin. Setting `weights` drops them."""
        tied = self._reader.weighting
        return [*map(list, tied.by_bin)] or None if isinstance(tied, TiedWeights) else None

    def fit(self, lines: Iterable[Line]) -> list[float]:
        """Take the weights under which held-out text is likeliest, and return them."""
        return self._fit([canonical_texts(lines, self.settings, one_line_each=False)])

    def fit_files(self, paths: Paths, **reading: Any) -> list[float]:
        """`reading` takes `encoding`, `field`, `strict` and `skip_bad`."""
        return self._fit(read_documents(paths, self.settings, ReadOptions.of(**reading)))

    def export(self, output: PathLike, *, force: bool = False) -> dict[str, Any]:
        """Write one ARPA file. Returns the `ngrams` written by order, and the file's `bytes`."""
        from streamlm.formats.output import is_stream
        from streamlm.mixture.arpa_export import export_mixture

        require_mixture_output(self, output := Path(output), force)
        with self._view() as view:
            ngrams = export_mixture(view, output, force=force)
        size = None if is_stream(output) else output.stat().st_size
        return {"format": "arpa", "ngrams": ngrams, "bytes": size}

    def refresh(self) -> None:
        """See other processes' commits now. They show within milliseconds anyway."""
        with self._reader.lock, latest_of(list(map(reader_of, self.models))) as latest:
            self.settings = _common_settings(self.models, [snapshot for snapshot, _ in latest])
            self._reader.use_settings(self.settings)

    def close(self) -> None:
        """Let go of the files and the caches. A later call opens them again."""
        self._reader.close()
        for model in self.models:
            model.close()

    def __reduce__(self) -> tuple:
        reopen = partial(type(self), memory=self._resources.memory, threads=self._resources.threads)
        weighing = self._reader.weights, self._reader.weighting
        return reduce_to_twin(self, partial(_reopened, reopen), self.models, *weighing)

    def __repr__(self) -> str:
        return f"Mixture({list(self.models)!r}, weights={self.weights!r})"

    def _fit(self, documents: Iterable[Iterable[bytes]]) -> list[float]:
        with self._reader.latest([1.0] * len(self.models)) as (_, view):
            if weighting := self._reader.weighting:
                weights, weighting = fit_weighting(weighting, view, documents)
            else:
                weights = fit_weights(view, documents)
            self.weights = weights.tolist()
            self._reader.use_weighting(weighting)
        return self.weights


def _reopened(
    reopen: Callable[..., Mixture],
    models: Sequence[Model],
    weights: Sequence[float],
    weighting: Weighting | None,
) -> Mixture:
    mixture = reopen(models, weights)
    mixture._reader.use_weighting(weighting)
    return mixture


def require_mixture_output(mixture: Mixture, output: Path, force: bool) -> None:
    from streamlm.formats.output import compressor_for, require_output

    with latest_of(list(map(reader_of, mixture.models))) as latest:
        files = [file for snapshot, _ in latest for file in snapshot.files]
    files += [opened(model).given_path for model in mixture.models]
    require_output(output, files, "one of the models being mixed", force=force)
    compressor_for(output)


def _as_model(
    given: PathLike | Model, estimator: str | None, tokenizer: str | None, opening: dict[str, Any]
) -> Model:
    model = given if isinstance(given, Model) else Model(given, tokenizer=tokenizer, **opening)
    reader, path, own = opened(model)
    with reader.latest() as (snapshot, _):
        estimator = own or (estimator if has(snapshot.state, Need.COUNTS) else None)
    if estimator == own and (tokenizer is None or model is not given):
        return model
    if model is not given:
        model.close()
    return Model(path, estimator, tokenizer=tokenizer or reader.tokenizer, **opening)


def _checked(weights: Sequence[float], models: int) -> tuple[float, ...]:
    try:
        numbers = [] if isinstance(weights, str | bytes) else [float(each) for each in weights]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != models or min(numbers) < 0 or not 0 < sum(numbers) < math.inf:
        raise UsageError(
            f"weights is {weights!r}; give one number for each of the {models} models, "
            "none negative and not all 0"
        )
    return tuple(each / sum(numbers) for each in numbers)


def _common_settings(models: Sequence[Model], snapshots: Sequence[Snapshot]) -> Settings:
    """Another toolkit's model does not say how its text was read, so it goes along with ours."""
    stated = {}  # the names of the settings that each model fixes
    for model, snapshot in zip(models, snapshots, strict=True):
        lent = ("tokenizer",) if opened(model).reader.tokenizer else ()
        stated[model] = _READING_SETTINGS if kind_of(snapshot.state).knows_its_tokenizer else lent
    leader = max(models, key=lambda model: len(stated[model]))
    first, settings = leader.path, leader.settings
    for model, names in stated.items():
        path, other = model.path, model.settings
        for name in names:
            if getattr(other, name) != getattr(settings, name):
                raise UsageError(
                    f"{first} has {name}={getattr(settings, name)}, but {path} has "
                    f"{getattr(other, name)}; mix models that read text in the same way"
                )
        differs = (other.rules, other.lines) != (settings.rules, settings.lines)
        if differs and names == _READING_SETTINGS:
            warn(f"{path} and {first} split text by other rules; the mixture uses those of {first}")
    return replace(settings, order=max(each.state.settings.order for each in snapshots))
