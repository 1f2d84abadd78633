"""Any history of additions and subtractions scores as the text that is left."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlm.store import writer
from tests.support import corpora


@given(parts=st.lists(corpora, min_size=2, max_size=6), order=st.integers(1, 5), data=st.data())
@pytest.mark.parametrize("spec", ["mkn", "katz"])
def test_any_history_with_any_merges(trained, monkeypatch, spec, parts, order, data):
    merges = st.sampled_from([0, 0, 2, 3])
    monkeypatch.setattr(
        writer, "segments_to_merge", lambda sizes: min(data.draw(merges), len(sizes))
    )
    live, left = trained(parts[0], order, estimator=spec), parts[:1]
    for part in parts[1:]:
        live.ingest(part)
        left.append(part)
        if data.draw(st.booleans()):
            live.forget(left.pop(data.draw(st.integers(0, len(left) - 1))))
    live.check()
    whole, queries = trained(sum(left, []), order, estimator=spec), sum(parts, [])
    assert live.score_batch(queries) == pytest.approx(whole.score_batch(queries), rel=1e-12)
    for context in queries[:3]:
        assert dict(live.predict(context)) == pytest.approx(dict(whole.predict(context)))
