"""That a model's file has every page of its filters. A lost one could pass for an empty one."""

from collections import Counter

from streamlm.store.paged_filter import PAGE_RECORD, SEEN_LINES_RECORD
from streamlm.store.snapshot import Snapshot


def verify_filters(model: Snapshot) -> None:
    state = model.state
    listed = {(SEEN_LINES_RECORD, info.number): info.stored_pages for info in state.seen_lines}
    if features := state.tier or state.frozen:
        listed |= {(PAGE_RECORD, info.number): info.stored_pages for info in features.filters}
    for sparse in state.tier.sparse if state.tier else ():
        listed |= {(PAGE_RECORD, run.number): len(run.stored_pages) for run in sparse.runs}
    keys = model.database.record_keys() if listed else ()
    stored = Counter((kind, key >> 32) for kind, key in keys if isinstance(key, int))
    for (kind, number), pages in listed.items():
        if stored[kind, number] != pages:
            raise model.database.damaged(f"part of Bloom filter {number} is missing")
