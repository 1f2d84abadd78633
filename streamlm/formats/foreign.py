"""Lets another toolkit's model stand where one of ours is expected."""

from collections.abc import Callable
from pathlib import Path

from streamlm.base.errors import NotAModelError
from streamlm.base.resources import Resources
from streamlm.formats.kenlm.layout import is_binary
from streamlm.query.reader import Reader
from streamlm.query.scorer import Scorer
from streamlm.store.snapshot import Snapshot


def foreign_reader(
    path: Path, open_scorer: Callable[[Snapshot], Scorer], resources: Resources
) -> Reader | None:
    """Of a KenLM binary or an ARPA file; None if the file is neither."""
    if not path.stat().st_size:
        raise NotAModelError(
            f"{path} is empty, so it is not a streamlm model or any other; if a download or a "
            "build was cut short, repeat it"
        )
    if is_binary(path):
        from streamlm.formats.kenlm.reader import BinaryReader

        return BinaryReader(path, open_scorer, resources)
    from streamlm.formats.arpa.imported_copy import imported_copy

    copy = imported_copy(path, resources)
    return Reader(copy, open_scorer, resources) if copy else None
