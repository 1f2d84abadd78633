"""What the state says of a Bloom tier, and how a model gains and loses one."""

import shutil
from dataclasses import asdict, dataclass, field

from streamlm.bloom.filter import PAGE_RECORD, FilterInfo
from streamlm.errors import UsageError, warn
from streamlm.sizes import format_size
from streamlm.store.state import TIER, State
from streamlm.store.writer import Writer

FIRST_TIERED_ORDER = 3
_APPROXIMATION = "bloom tier"


@dataclass
class Tier:
    expected_tokens: int | None = None
    filters: list[FilterInfo] = field(default_factory=list)  # oldest first
    next_number: int = 0
    retired_keys: int = 0

    @classmethod
    def of(cls, state: State) -> "Tier":
        stored = state.features[TIER]
        return cls(**stored | {"filters": [FilterInfo(**info) for info in stored["filters"]]})

    def save(self, state: State) -> None:
        state.features[TIER] = asdict(self)

    @property
    def nbytes(self) -> int:
        """Once every page is stored."""
        return sum(info.nbytes for info in self.filters)

    def chain(self, order: int) -> list[FilterInfo]:
        return [info for info in self.filters if info.order == order]


def start_tier(writer: Writer, capacity_tokens: int | None) -> None:
    """Make an empty model a tiered one, as of the caller's commit."""
    order = writer.state.settings.order
    if order < FIRST_TIERED_ORDER:
        raise UsageError(
            f"order is {order}, and the Bloom tier starts at order {FIRST_TIERED_ORDER}; "
            "raise the order, or leave the tier out"
        )
    if capacity_tokens is not None:
        _require_room(writer, capacity_tokens)
    Tier(capacity_tokens).save(writer.state)
    writer.state.approximations.append(_APPROXIMATION)


def drop_tier(writer: Writer) -> None:
    """Delete the filters, and commit. Only probing and further learning used them."""
    if TIER not in writer.state.features:
        warn(f"{writer.path} has no Bloom tier, so there are no filters to drop")
        return
    del writer.state.features[TIER]
    writer.database.delete(PAGE_RECORD)
    writer.commit()


def _require_room(writer: Writer, tokens: int) -> None:
    if type(tokens) is not int or tokens < 1:
        raise UsageError(f"the Bloom capacity is {tokens!r}; give a whole number of tokens")
    free = shutil.disk_usage(writer.path.absolute().parent).free
    if tokens > free:  # filters take over a byte a token
        raise UsageError(
            f"filters for {tokens:,} tokens would not fit in the {format_size(free)} that is free "
            "on the model's disk; give a smaller Bloom capacity, or none"
        )
