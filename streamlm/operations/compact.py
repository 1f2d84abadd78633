"""`compact`: one segment, and no free space."""

from streamlm.base.errors import warn
from streamlm.store.upgrade import upgrade
from streamlm.store.writer import Writer


def compact(writer: Writer, *, drop_filters: bool) -> None:
    """Only probing and further learning use a tier's filters."""
    upgrade(writer)
    if drop_filters and not writer.state.tier:
        warn(f"{writer.path} has no Bloom tier, so there are no filters to drop")
    elif drop_filters:
        with writer.transaction() as transaction:
            transaction.drop_tier()
    writer.compact()
