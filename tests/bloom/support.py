from typing import NamedTuple

import numpy as np

from streamlm import Model


class Tokens(NamedTuple):
    log10: np.ndarray
    orders: np.ndarray


def token_scores(path, estimator, lines):
    """`full_scores` of all the lines, in one batch."""
    with Model(path, estimator) as model, model._view() as view:
        (scored,) = view.score_lines(["\n".join([*lines, ""]).encode()], bos=True, eos=True)
    probabilities, orders = (column[scored.predicted] for column in scored.scores)
    return Tokens(np.log10(probabilities), orders.astype(int))
