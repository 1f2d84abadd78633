"""`import`: finds the files, tells ARPA, tries and counts apart, and hands over."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from streamlm.base.errors import InputError, UsageError
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.formats.arpa.importer import import_arpa
from streamlm.formats.arpa.sections import is_arpa
from streamlm.formats.counts.files import CountFiles
from streamlm.formats.counts.google_books import Years, parse_years
from streamlm.formats.counts.importer import import_counts
from streamlm.formats.kenlm.conversion import import_trie
from streamlm.formats.kenlm.layout import is_binary
from streamlm.formats.kenlm.listing import require_listable
from streamlm.formats.kenlm.mapped_model import MappedModel
from streamlm.formats.line_blocks import Block, open_blocks
from streamlm.store.replacement import require_vacant
from streamlm.text.charsets import checked_encoding
from streamlm.text.sources import STDIN, PathLike, display_name, list_files

_BOOKS_TOTALS = re.compile(r"(^|-)totalcounts-\d")
_WEB1T_FOLDER = re.compile(r"(\d+)gms")
_WEB1T_COUNTS = re.compile(r"(\d+gm-\d+|vocab|vocab_cs)(\.\w+)?")


def import_model(
    path: Path,
    sources: PathLike | Iterable[PathLike],
    resources: Resources,
    *,
    order: int | None = None,
    years: Years | None = None,
    encoding: str | None = None,
    force: bool = False,
) -> None:
    """`order` leaves out longer n-grams. The model appears whole or not at all."""
    if order is not None:
        order = Settings(order).order
    count_files = CountFiles(None if years is None else parse_years(years))
    encoding = checked_encoding(encoding) if encoding else None
    given = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    files = [file for source in given for file in _files_of(source, order)]
    if not files:
        raise InputError("there are no files to import; give ARPA, count files or a Web1T folder")
    if path.exists() and any(file != STDIN and path.samefile(file) for file in files):
        raise UsageError(f"{path} is among the files to import; give the new model another name")
    require_vacant(path, force=force)

    if len(files) == 1 and files[0] != STDIN and is_binary(Path(files[0])):
        count_files.refuse_years(files[0])
        require_listable(binary := MappedModel(Path(files[0])), "import")
        import_trie(binary, path, resources, order=order, force=force)
        return

    options: dict[str, Any] = {"order": order, "encoding": encoding, "force": force}
    with open_blocks(files[0], encoding) as (first, blocks):
        if is_arpa(first):
            _require_alone(first, len(files))
            count_files.refuse_years(first.file)
            import_arpa(path, files[0], blocks, resources, **options)
        else:
            place = display_name(str(given[0])) + " (with the rest)" * (len(given) > 1)
            rest = _count_blocks(files[1:], count_files, encoding)
            blocks = chain(count_files.read(first, blocks), rest)
            import_counts(path, blocks, place, resources, files=count_files, **options)


def _files_of(source: PathLike, order: int | None) -> list[str]:
    """Of a Web1T folder, only the counts: it also has indexes, notes, and its unigrams twice.
    Likewise, Google Books files come with their totals by year.
    """
    files = list_files(source)
    if Path(source).is_dir():
        files = [file for file in files if not _BOOKS_TOTALS.search(Path(file).name)]
    orders = {
        Path(file): _WEB1T_FOLDER.fullmatch(Path(file).absolute().parent.name) for file in files
    }
    if not (Path(source).is_dir() and any(orders.values())):
        return files
    counts = [
        file
        for file, folder in orders.items()
        if folder and _WEB1T_COUNTS.fullmatch(file.name) and (not order or int(folder[1]) <= order)
    ]
    unigrams = [file for file in counts if file.name.startswith("vocab")]
    return [str(file) for file in counts if file not in unigrams[1:]]


def _count_blocks(
    files: list[str], count_files: CountFiles, encoding: str | None
) -> Iterator[Block]:
    for file in files:
        with open_blocks(file, encoding) as (first, blocks):
            if is_arpa(first):
                _require_alone(first, 1 + len(files))
            yield from count_files.read(first, blocks)


def _require_alone(arpa: Block, files: int) -> None:
    if files > 1:
        raise UsageError(
            f"{arpa.file} is ARPA, whose probabilities cannot be added to other files; "
            "import it alone, and query a mixture of the models"
        )
