"""How a model gains a Bloom tier."""

import shutil

from streamlm.base.errors import UsageError
from streamlm.base.sizes import format_size
from streamlm.store.features import Tier
from streamlm.store.writer import Writer

FIRST_TIERED_ORDER = 3


def new_tier(writer: Writer, capacity_tokens: int | None) -> Tier:
    order = writer.state.settings.order
    if order < FIRST_TIERED_ORDER:
        raise UsageError(
            f"order is {order}, and the Bloom tier starts at order {FIRST_TIERED_ORDER}; "
            "raise the order, or leave the tier out"
        )
    if capacity_tokens is not None:
        _require_room(writer, capacity_tokens)
    return Tier(capacity_tokens, carrying=True)


def _require_room(writer: Writer, tokens: int) -> None:
    if type(tokens) is not int or tokens < 1:
        raise UsageError(f"the Bloom capacity is {tokens!r}; give a whole number of tokens")
    free = shutil.disk_usage(writer.path.absolute().parent).free
    if tokens > free:  # filters take over a byte a token
        raise UsageError(
            f"filters for {tokens:,} tokens would not fit in the {format_size(free)} that is free "
            "on the model's disk; give a smaller Bloom capacity, or none"
        )
