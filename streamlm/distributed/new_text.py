"""The client's side of the first stage: what is new of each file, and the ids of its words."""

import os
from collections.abc import Iterator
from functools import partial
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS, GAP
from streamlm.distributed.cluster import Cluster
from streamlm.distributed.number_stage import Bundle, Ending, TokenFile, at_least, number
from streamlm.distributed.parts import bundled, for_workers, is_shared, part_size
from streamlm.distributed.shuffle_stage import BYTES_PER_TOKEN
from streamlm.ingest.ledger import Ledger
from streamlm.store.lexicon import Lexicon
from streamlm.store.sources import Source
from streamlm.store.writer import Writer
from streamlm.text.file_parts import FilePart, split_file
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import display_name


class NewText:
    """Of some files, what the model has not counted. `read` fills `tokens` and `counts`."""

    def __init__(self, writer: Writer, files: list[str], *, again: bool) -> None:
        self.ledger = Ledger(writer)
        for path in (files := self.ledger.others(files)):
            if not is_shared(path):
                raise UsageError(
                    f"Dask workers cannot read {display_name(path)}; save the text as a file on "
                    "storage that they share, or leave out --workers and --scheduler"
                )
        self._settings, self._memory = writer.state.settings, writer.resources.working_memory
        self.lexicon = Lexicon(
            writer.words, self._memory, growing=not self._settings.closed_vocabulary
        )
        self.sources: dict[str, Source] = {}
        for path in {os.path.realpath(path): path for path in files}.values():
            if source := self.ledger.resume(path, again=again):
                self.sources[for_workers(path)] = source
        self.tokens: list[TokenFile] = []
        self.counts = np.zeros(self.lexicon.id_limit, np.int64)  # of unigrams, by id

    def read(self, cluster: Cluster, folder: Path, options: ReadOptions) -> None:
        sizes = {path: os.path.getsize(path) for path in self.sources}
        size = part_size(sum(sizes.values()), cluster.threads, self._memory // BYTES_PER_TOKEN)
        bundles = list(self._bundles(options, size))
        progress.begin("reading", sum(part.size for b in bundles for part in b.parts), "bytes")
        endings: dict[str, Ending] = {}
        results = cluster.map(partial(number, folder, self._settings, options), bundles)
        for bundle, numbered in zip(bundles, results, strict=True):
            ids = numbered.ids_in(self.lexicon)
            options.skipped.count += numbered.skipped
            self.counts = at_least(self.counts, self.lexicon.id_limit)
            before = self.counts[ids]
            np.add.at(self.counts, ids, numbered.counts)
            self.tokens.append(TokenFile.of(numbered, ids, int((self.counts[ids] - before).max())))
            for part, (position, tail) in zip(bundle.parts, numbered.endings, strict=True):
                if position and (earlier := endings.get(part.path)) and earlier.position:
                    position["lines"] += earlier.position["lines"]  # a part counts from its start
                endings[part.path] = Ending(position, ids[tail].tolist())
                progress.advance(part.size)
        self.counts = self.counts[: self.lexicon.id_limit]
        self.counts[[BOS, GAP]] = 0
        for path, source in self.sources.items():
            self.ledger.finish(source, endings[path].position)
            # If the file grew meanwhile, the next run must look for more after that position.
            source.tail, source.finished = endings[path].tail, source.size == sizes[path]

    def _bundles(self, options: ReadOptions, size: int) -> Iterator[Bundle]:
        def parts_of(path: str) -> list[FilePart]:
            return split_file(path, self._settings, options, size, self.sources[path].position)

        for has_lead, paths in groupby(self.sources, lambda path: bool(self.sources[path].tail)):
            if has_lead:
                yield from (Bundle(parts_of(path), self.sources[path].tail) for path in paths)
            else:
                parts = chain.from_iterable(map(parts_of, paths))
                yield from (Bundle(bundle, []) for bundle in bundled(parts, size))
