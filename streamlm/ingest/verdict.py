"""What a scan's files turn out to be."""

from dataclasses import dataclass, field

from streamlm.ingest.seen import Seen
from streamlm.store.sources import Source


@dataclass
class Verdict:
    """A wanted file is in one of `known`, `new`, `copies`, `unsettled` and `unreadable`."""

    known: dict[Seen, Source] = field(default_factory=dict)  # each goes on from its record
    new: dict[Seen, str] = field(default_factory=dict)  # read from the start, with their origins
    copies: dict[Seen, Seen] = field(default_factory=dict)  # not read while the original is there
    unsettled: list[Seen] = field(default_factory=list)  # too young to judge
    unreadable: list[Seen] = field(default_factory=list)
    lost: list[Source] = field(default_factory=list)  # asked for, and in no file
    # The known but for those that are counted to their end and just as their records say.
    stirred: dict[Seen, Source] = field(default_factory=dict)
    # Of the known: those that end before their record does, and other records of the same text.
    shorter: set[Seen] = field(default_factory=set)
    overlaps: dict[Source, Source] = field(default_factory=dict)
    # Of the new: those that equal a known file, and those that may be a record's text edited.
    twins: dict[Seen, Seen] = field(default_factory=dict)
    rewritten: dict[Seen, Source] = field(default_factory=dict)
