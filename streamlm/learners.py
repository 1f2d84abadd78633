"""Chooses the learner for a kind of model."""

from streamlm.ingest.learner import Learner
from streamlm.sizes import parse_size
from streamlm.store.state import TIER
from streamlm.store.writer import Writer


def open_learner(writer: Writer, max_size: str | int | None) -> Learner:
    limit = None if max_size is None else parse_size(max_size, "max size")
    if TIER in writer.state.features:
        from streamlm.bloom.learner import TieredLearner

        return TieredLearner(writer, limit)
    if limit is None:
        return Learner(writer)
    from streamlm.pruning.budget import SizeBudget

    return Learner(writer, SizeBudget(limit))
