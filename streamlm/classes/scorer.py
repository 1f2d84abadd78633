"""Scores by way of classes: p(w|h) = p(g(w) | g(h)) · c(w) / Σ_(v in g(w)) c(v)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamlm.base.errors import ModelError
from streamlm.base.ids import EOS, UNK
from streamlm.base.resources import Resources
from streamlm.estimators.base import Estimator
from streamlm.estimators.class_based import SIZES, ClassBased
from streamlm.estimators.registry import parse_estimator
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Scorer
from streamlm.query.tree_scorer import TreeScorer
from streamlm.store.classes import class_model, stored_maps
from streamlm.store.snapshot import Snapshot

_UNSEEN_COUNT = 0.5  # stands for c(w) = 0, as of <unk>, so that every word has a share


class ClassScorer(Scorer):
    """Its orders are those of the n-grams of classes."""

    def __init__(
        self,
        class_of: np.ndarray,
        weights: np.ndarray,
        open_counts: Callable[[int], Snapshot],
        base: Estimator,
        resources: Resources,
    ) -> None:
        """`open_counts` is given the number of classes that have a word to predict."""
        totals = np.bincount(class_of, weights)
        self._class_of = class_of
        self._shares = weights / np.maximum(totals, _UNSEEN_COUNT)[class_of]
        self._classes = TreeScorer(open_counts(int(np.count_nonzero(totals))), base, resources)
        self.caveat = base.caveat

    @property
    def warm(self) -> bool:
        return self._classes.warm

    def expect(self, tokens: int) -> None:
        self._classes.expect(tokens)

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        out = self._classes.score(self._class_of.take(ids), first)
        shares = self._shares.take(ids)
        np.multiply(out.probabilities, shares, out.probabilities, where=out.orders > 0)
        return out

    def distribution(self, context: np.ndarray) -> np.ndarray:
        return self._classes.distribution(self._class_of[context])[self._class_of] * self._shares


def open_class_scorer(model: Snapshot, estimator: Estimator, resources: Resources) -> Scorer:
    assert isinstance(estimator, ClassBased)
    base = parse_estimator(estimator.base)
    fits = not base.scorer
    estimator.require(fits, "base", "an estimator that reads only stored n-grams, such as mkn")
    if estimator.map is None:
        return learned_scorers(model, [estimator.size or SIZES[-1]], base, resources)[0]
    from streamlm.classes.given_map import counted, read_map

    model.require_text()
    require_exact(model)
    class_of = read_map(estimator.map, model)
    counts = partial(counted, model, class_of, resources)
    return ClassScorer(class_of, _weights(model), counts, base, resources)


def learned_scorers(
    model: Snapshot, sizes: Sequence[int], base: Estimator, resources: Resources
) -> list[ClassScorer]:
    """They share half the memory equally, and half by their numbers of n-grams."""
    require_classes(model)
    assert model.state.classes
    maps, weights = stored_maps(model), _weights(model)
    chosen = [(n, tree) for n, tree in enumerate(model.state.classes.trees) if tree.size in sizes]
    total, scorers = sum(sum(tree.ngrams) for _, tree in chosen), []
    for number, tree in chosen:
        part = (1 / len(chosen) + sum(tree.ngrams) / total) / 2
        share = replace(resources, memory=int(resources.memory * part))
        counts = partial(class_model, model, tree)
        scorers.append(ClassScorer(maps[number], weights, counts, base, share))
    return scorers


def require_exact(model: Snapshot) -> None:
    if not model.state.exact:
        reasons = ", ".join(model.state.approximations) or model.state.kind
        raise ModelError(
            f"word classes need every n-gram's count, and {model.path} is not exact ({reasons}); "
            "choose an estimator without classes, or ingest the text into a new model"
        )


def require_classes(model: Snapshot) -> None:
    require_exact(model)
    model.require_text()
    if not model.state.classes:
        raise ModelError(
            f"{model.path} has no word classes; learn them with "
            f"`streamlm tune {model.path} HELD_OUT_TEXT -e adaptive:classes=true`"
        )


def _weights(model: Snapshot) -> np.ndarray:
    """By id: c(w), and 0 for what cannot be predicted."""
    weights, root = np.zeros(model.state.id_limit), model.counts.root()
    weights[model.words.all()[0]] = weights[[UNK, EOS]] = _UNSEEN_COUNT
    weights[root.words] = root.counts
    return weights
