"""One of a mixture's models, as of one commit."""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import UNK
from streamlm.query.scorer import Scorer


class Component(NamedTuple):
    scorer: Scorer
    weight: float
    to_own: np.ndarray  # uint32: its id of each of the union's
    from_own: np.ndarray  # uint32: the union's id of each of its own; UNK where it has no word

    def knows(self, ids: np.ndarray) -> np.ndarray:
        return (self.to_own.take(ids) != UNK) | (ids == UNK)
