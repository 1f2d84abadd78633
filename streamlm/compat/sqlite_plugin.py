"""A plugin of sqlite-utils, which gives SQL `streamlm_perplexity(model, text)`.

Every sqlite-utils command imports it, so the engine is imported only on the first call.
"""

import logging
import os
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from sqlite_utils import hookimpl

from streamlm.base.errors import StreamlmError

if TYPE_CHECKING:
    from streamlm.model import Model

_MOST_OPEN_MODELS = 8


@hookimpl
def prepare_connection(conn: Any) -> None:
    conn.create_function("streamlm_perplexity", 2, _perplexity)


def _perplexity(model: object, text: object) -> float | None:
    if model is None or text is None:
        return None
    try:
        line = text.decode() if isinstance(text, bytes) else str(text)
        return _opened(os.path.abspath(str(model))).perplexity(line)
    except (StreamlmError, UnicodeDecodeError) as error:
        # SQLite says only that a function has failed.
        logging.getLogger("streamlm").error(f"streamlm_perplexity(model, text): {error}")
        raise


@lru_cache(_MOST_OPEN_MODELS)
def _opened(path: str) -> "Model":
    from streamlm.model import Model

    return Model(path)
