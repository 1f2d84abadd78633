"""The methods that verify, copy, shrink and convert a model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamlm.model.opening import MinCount, OpenModel
from streamlm.text.sources import PathLike

if TYPE_CHECKING:
    from streamlm.operations.prune import Pruned


class _Unstated(str):
    """A default that can be told from the same value given by the caller."""


class Upkeep(OpenModel):
    def check(self) -> None:
        """Verify the whole model. Raises DamagedModelError."""
        from streamlm.formats.kenlm.mapped_model import read_model_or_binary
        from streamlm.operations.check import check_model

        with read_model_or_binary(self._reader.path) as snapshot:
            check_model(snapshot)

    def backup(self, output: PathLike, *, force: bool = False) -> int:
        """Copy the latest commit, even beside a writer. Gives the copy's bytes."""
        from streamlm.operations.backup import back_up

        return back_up(self._given_path, Path(output), force=force)

    def compact(self, *, drop_filters: bool = False) -> None:
        """Merge the segments and shrink the file. A finished tiered model can drop its filters."""
        from streamlm.operations.compact import compact

        with self._writer() as writer:
            compact(writer, drop_filters=drop_filters)

    def upgrade(self) -> bool:
        """Convert a model of an earlier format, all or nothing. False if it is current already."""
        from streamlm.store.upgrade import upgrade

        with self._writer() as writer:
            return upgrade(writer)

    def prune(
        self,
        output: PathLike | None = None,
        *,
        min_count: MinCount | None = None,
        entropy: float | None = None,
        target_size: str | int | None = None,
        order: int | None = None,
        in_place: bool = False,
        dry_run: bool = False,
        force: bool = False,
    ) -> "Pruned":
        """Drop n-grams by order, by count, or by entropy under this model's estimator."""
        from streamlm.operations.prune import Goal, prune_model

        if in_place:
            self._require_own_file()
        goal, modes = Goal(min_count, entropy, target_size, order), (in_place, dry_run, force)
        try:
            return prune_model(
                self._reader.path, self._estimator, self._resources, goal, output, *modes
            )
        finally:
            self._reader.fresh_until = 0.0
            if in_place and order is not None:
                self.refresh()

    def export(
        self,
        output: PathLike,
        format: str | None = _Unstated("arpa"),
        *,
        min_count: MinCount | None = None,
        entropy: float | None = None,
        target_size: str | int | None = None,
        order: int | None = None,
        bits: float | None = None,
        quantize: int | None = None,
        force: bool = False,
    ) -> dict[str, Any]:
        """Write `arpa`, `nemo`, `counts`, `sqlite`, `bloom` (at `bits` per n-gram), `quantized`
        (at `quantize` bits per number) or `golomb` (with both), pruned if asked.

        Unless `format` is given, a suffix such as `.counts` picks it.
        """
        from streamlm.operations.export import Goal, export_model

        goal = Goal(min_count, entropy, target_size, order)
        return export_model(
            self._reader.path,
            self._estimator,
            self._resources,
            output,
            None if isinstance(format, _Unstated) else format,
            goal,
            settings=self.settings,
            bits=bits,
            quantize=quantize,
            force=force,
        )
