"""The client's side of the first stage: what is new of each file, and the ids of its words."""

import contextlib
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
from streamlm.ingest import notices
from streamlm.ingest.ledger import Ledger, trusted
from streamlm.ingest.seen import Moved, Seen
from streamlm.store.new_words import NewWords
from streamlm.store.sources import Source
from streamlm.store.writer import Writer
from streamlm.text.content_stream import ContentStream
from streamlm.text.file_parts import FINGERPRINT, FilePart, split_file
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import display_name


class NewText:
    """Of some files, what the model has not counted. `read` fills `tokens` and `counts`."""

    def __init__(self, writer: Writer, paths: list[str], *, again: bool) -> None:
        self.ledger = Ledger(writer)
        for path in paths:
            if not (os.path.isdir(path) or is_shared(path)):
                raise UsageError(
                    f"Dask workers cannot read {display_name(path)}; save the text as a file on "
                    "storage that they share, or leave out --workers and --scheduler"
                )
        self._settings, self._memory = writer.state.settings, writer.resources.working_memory
        self.words = NewWords(writer)
        self.lexicon = self.words.lexicon
        unread = self.ledger.plan(paths, again=again)[1]
        self.sources = {for_workers(file.name): record for file, record in unread.items()}
        self._files = {for_workers(file.name): file for file in unread}
        self.tokens: list[TokenFile] = []
        self.counts = np.zeros(self.lexicon.id_limit, np.int64)  # of unigrams, by id

    def read(self, cluster: Cluster, folder: Path, options: ReadOptions) -> None:
        sizes = {path: file.stamp.size for path, file in self._files.items()}
        size = part_size(sum(sizes.values()), cluster.threads, self._memory // BYTES_PER_TOKEN)
        with self._holding_still():
            bundles = list(self._bundles(options, size))
        progress.begin("reading", sum(part.size for b in bundles for part in b.parts), "bytes")
        endings: dict[str, Ending] = {}
        results = cluster.map(partial(number, folder, self._settings, options), bundles)
        for bundle, numbered in zip(bundles, results, strict=True):
            ids = numbered.ids_in(self.words)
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
        with self._holding_still():
            for path, record in self.sources.items():
                self._advance(self._files[path], record, endings[path])

    def _advance(self, file: Seen, record: Source, ending: Ending) -> None:
        """Workers open files by name, so the file must still be the one that was planned for."""
        position = dict(ending.position or {})
        content = position.pop(FINGERPRINT, None)
        opened, proof = file.open_at(record.content)
        with opened:
            if not content:
                stream = ContentStream(opened, file.name, proof.digester, inflate=False)
                end = max(position.get("offset", 0), file.stamp.size)
                with progress.paused():
                    stream.skip_to(end)
                if stream.offset < end or not stream.stored.is_intact():
                    raise Moved(file.name)
                content = stream.digester.fingerprint()
        record.content, record.position, record.tail = content, position or None, ending.tail
        record.stamp, record.finished = trusted(file.stamp), True
        self.ledger.touch(record)

    @contextlib.contextmanager
    def _holding_still(self) -> Iterator[None]:
        try:
            yield
        except (Moved, FileNotFoundError):
            raise notices.restless(list(self.sources)) from None

    def _bundles(self, options: ReadOptions, size: int) -> Iterator[Bundle]:
        def parts_of(path: str) -> list[FilePart]:
            file, record = self._files[path], self.sources[path]
            if not (proof := file.proof_of(record.content)):
                raise Moved(path)
            if proof.inflate:
                return [FilePart(path, record.position, None, file.stamp.size, inflate=True)]
            return split_file(path, self._settings, options, size, record.position)

        tails = {path: self.ledger.tail_of(record) for path, record in self.sources.items()}
        for has_lead, paths in groupby(tails, lambda path: bool(tails[path])):
            if has_lead:
                yield from (Bundle(parts_of(path), tails[path]) for path in paths)
            else:
                parts = chain.from_iterable(map(parts_of, paths))
                yield from (Bundle(bundle, []) for bundle in bundled(parts, size))
