"""`Model`: the ways to make one are here, and its other methods in a file for each job.

Methods import what only they need, so that a query starts quickly.
"""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from streamlm.base.resources import DEFAULT_MEMORY, Resources
from streamlm.model.filtering import Filtering
from streamlm.model.learning import Learning
from streamlm.model.opening import Paths, opened, resources_for
from streamlm.model.reports import Reports
from streamlm.model.upkeep import Upkeep
from streamlm.text.sources import PathLike

if TYPE_CHECKING:
    from datetime import timedelta


__all__ = ["Model", "Paths", "opened"]


class Model(Learning, Filtering, Reports, Upkeep):
    """A model file, a sharded folder, ARPA or a KenLM binary. Safe in threads, and picklable.

    `estimator` is `NAME[:key=value,...]`; by default the model's own, which starts as `mkn`.
    `memory` bounds the cache, and the process while it writes. `tokenizer` splits the text for
    another toolkit's model, which records none.
    """

    @classmethod
    def create(
        cls,
        path: PathLike,
        order: int = 5,
        *,
        tokenizer: str = "whitespace",
        lowercase: bool = False,
        map_numbers: bool = False,
        unbroken: bool = False,
        lines: bool = False,
        vocab: Iterable[str] | PathLike | None = None,
        keep_listed_numbers: bool = False,
        bloom: bool = False,
        bloom_capacity: int | None = None,
        shards: int | None = None,
        half_life: str | int | None = None,
        window: "str | int | timedelta | None" = None,
        **opening: Any,
    ) -> Self:
        """A new, empty model. With `vocab`, words or their file, all other words are `<unk>`.

        `opening` takes `estimator`, `memory` and `threads`.
        """
        from streamlm.operations.create import create_model

        resources_for(**opening)  # a mistake there must leave no model behind
        create_model(
            Path(path),
            order=order,
            tokenizer=tokenizer,
            lowercase=lowercase,
            map_numbers=map_numbers,
            unbroken=unbroken,
            lines=lines,
            vocab=vocab,
            keep_listed_numbers=keep_listed_numbers,
            bloom=bloom,
            bloom_capacity=bloom_capacity,
            shards=shards,
            half_life=half_life,
            window=window,
        )
        return cls(path, **opening)

    @classmethod
    def import_files(
        cls,
        path: PathLike,
        sources: Paths,
        *,
        order: int | None = None,
        years: str | int | Sequence[int] | None = None,
        encoding: str | None = None,
        force: bool = False,
        memory: str | int = DEFAULT_MEMORY,
        threads: int | None = None,
    ) -> Self:
        """A new model from ARPA, a KenLM trie, count files, Web1T or Google Books Ngrams."""
        from streamlm.operations.import_ import import_model

        resources = Resources.of(memory, threads)
        options: dict[str, Any] = {"order": order, "years": years, "encoding": encoding}
        import_model(Path(path), sources, resources, force=force, **options)
        return cls(path, memory=memory, threads=threads)

    @classmethod
    def merge(
        cls,
        models: Iterable[PathLike],
        output: PathLike,
        *,
        force: bool = False,
        memory: str | int = DEFAULT_MEMORY,
        threads: int | None = None,
    ) -> Self:
        """A new model that is the sum of these: the model of all their text."""
        from streamlm.operations.merge import merge_models

        resources = Resources.of(memory, threads)
        paths = [models] if isinstance(models, str | os.PathLike) else models
        merge_models([Path(each) for each in paths], Path(output), resources, force=force)
        return cls(output, memory=memory, threads=threads)

    @staticmethod
    def compile(*, threads: int | None = None) -> Path:
        """Compile every kernel now, for an image or a cluster. Gives the folder that keeps them."""
        from streamlm.operations.compile import compile_kernels

        return compile_kernels(threads)
