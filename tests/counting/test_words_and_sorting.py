import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlm.base.ids import FIRST_WORD, PAD
from streamlm.base.resources import Resources
from streamlm.counting.radix_sort import row_order
from streamlm.counting.word_table import LEARN, Marking, WordTable
from streamlm.ingest.learner import Learner
from streamlm.store.writer import write_model
from tests.support import assert_same_model, zipf_lines


@given(st.text("ab\x01\x1f\xa0é \t\n\0", max_size=300), st.integers(0, 20))
def test_words_are_split_at_ascii_white_space_and_nul(text, stretch):
    data = text.replace("a", "a" * stretch).encode()
    table = WordTable(words=2, text_bytes=4)
    numbers = table.split(data, Marking(), LEARN).ids
    names = table.names_from(0)
    assert [names[n] for n in numbers if n >= FIRST_WORD] == data.replace(b"\0", b" ").split()
    assert len(set(names)) == len(names)


@pytest.mark.parametrize("size", [0, 1, 50, 700, 20_000])
def test_rows_sort_as_numpy_sorts_them(size):
    rows = np.random.default_rng(size).choice([5, 6, 999, 1 << 20, (1 << 31) - 2, PAD], (size, 4))
    assert (row_order(rows.astype(np.uint32)) == np.lexsort(rows.T[::-1])).all()


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("commit_each", [False, True])
def test_a_text_may_be_cut_between_any_two_words(trained, order, commit_each):
    lines, model = zipf_lines(12), trained([], order)
    with write_model(model.path, Resources.of()) as writer:
        learner = Learner(writer)
        stream = learner.new_stream()
        for word in "".join(f"{line} \n " for line in lines).split(" "):
            learner.add(word.encode() + b" " * (word != "\n"), stream)
            if commit_each:
                learner.commit()
        learner.commit()
    assert_same_model(model.path, trained(lines, order).path)
