import numpy as np
from scipy.sparse import csr_array
from scipy.special import xlogy

from streamlm.base.ids import BOS, EOS, FIRST_WORD
from streamlm.classes import exchange


def likelihood(pairs, class_of):
    members = np.eye(class_of.max() + 1)[class_of]
    table = members.T @ pairs @ members
    inner, rows, columns = (xlogy(n, n).sum() for n in (table, table.sum(0), table.sum(1)))
    return inner - rows - columns


def test_no_single_move_improves_the_result(monkeypatch):
    monkeypatch.setattr(exchange, "PASSES", 30)
    pairs = np.random.default_rng(0).zipf(1.4, (30, 30)) % 200_000 - 1
    pairs[:BOS] = pairs[:, : BOS + 1] = pairs[EOS] = 0
    class_of = exchange.cluster(csr_array(pairs), 4)
    assert class_of[[BOS, EOS]].tolist() == [BOS, EOS]
    best = likelihood(pairs, class_of)
    for word in range(FIRST_WORD, 30):
        for other in range(FIRST_WORD, FIRST_WORD + 4):
            moved = np.where(np.arange(30) == word, other, class_of)
            assert likelihood(pairs, moved) <= best + 1e-6
