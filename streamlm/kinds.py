"""The kinds of model: for each, its scorer, its learner and what it cannot do."""

from collections.abc import Mapping
from enum import Enum, auto
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from streamlm.base.errors import ModelError
from streamlm.base.resources import Resources
from streamlm.base.sizes import parse_size
from streamlm.estimators.base import Estimator
from streamlm.estimators.registry import parse_estimator
from streamlm.query.scorer import Scorer
from streamlm.query.tree_scorer import TreeScorer
from streamlm.store.snapshot import Snapshot
from streamlm.store.state import Content, State

if TYPE_CHECKING:
    from streamlm.ingest.learner import Learner
    from streamlm.store.writer import Writer


class Need(Enum):
    """What a verb may need of a model."""

    LISTED_NGRAMS = auto()
    CHOICE_OF_ESTIMATOR = auto()
    COUNTS = auto()
    MANY_WRITERS = auto()
    ALL_COUNTS = auto()
    EDITING = auto()
    PRUNING = auto()


class Kind(NamedTuple):
    """Classes are named as `module:class`, and imported on first use."""

    lacks: Mapping[Need, str]  # for each, the refusal
    scorer: str | None = None  # by default the one that the estimator calls for
    learner: str = "streamlm.ingest.rewriting:RewritingLearner"
    estimator: str | None = None  # the only one that can read it
    filters: str | None = None  # the function that describes them
    knows_its_tokenizer: bool = True
    # For what is not stored as trees: the functions that stand in for these verbs.
    check: str | None = None
    info: str | None = None
    unpack: str | None = None  # writes its n-grams as a frozen model, for a pass over them


_NO_COUNTS = "{path.name} is a frozen {content} model, and has no counts to {verb}; {remedy}"
_NOT_EXACT = (
    "cannot {verb}: {path} is not exact ({reasons}), so it lacks counts that this needs; "
    "ingest the text that you want into a new model"
)
_ONE_WRITER = (
    "{path} has a Bloom tier, which only one process can fill; leave out --workers and "
    "--scheduler, or start a model without --bloom and use --min-count"
)
_AGES = "{path} has a half-life or a window, which needs one process; leave out the Dask options"
_HAS_A_WINDOW = "cannot {verb}: the counts of {path} must stay those of its window; {remedy}"
_ROUNDED = "cannot {verb}: the probabilities of {path} are quantised; {remedy}"
_HASHED = "cannot {verb}: {path} is a golomb model, whose n-grams are only hashes; {remedy}"
_UNCOUNTED = dict.fromkeys([Need.COUNTS, Need.MANY_WRITERS, Need.ALL_COUNTS], _NO_COUNTS)

EXACT = Kind({})
INEXACT = Kind({Need.ALL_COUNTS: _NOT_EXACT})
TIERED = Kind(
    {Need.ALL_COUNTS: _NOT_EXACT, Need.MANY_WRITERS: _ONE_WRITER},
    learner="streamlm.bloom.tier.tiered_learner:TieredLearner",
    filters="streamlm.bloom.description:describe_tier",
)
FADING = Kind({Need.MANY_WRITERS: _AGES}, learner="streamlm.ageing.fading_learner:FadingLearner")
FADED = FADING._replace(lacks={**FADING.lacks, **INEXACT.lacks})
FADING_TIERED = TIERED._replace(learner="streamlm.ageing.fading_learner:FadingTieredLearner")
WINDOWED = Kind(
    {Need.MANY_WRITERS: _AGES, Need.EDITING: _HAS_A_WINDOW},
    learner="streamlm.ageing.window_learner:WindowLearner",
)
FROZEN = Kind(
    _UNCOUNTED | {Need.LISTED_NGRAMS: _NO_COUNTS},
    scorer="streamlm.bloom.frozen.frozen_scorer:FrozenScorer",
    filters="streamlm.bloom.description:describe_frozen",
)
ARPA = Kind(
    _UNCOUNTED | {Need.CHOICE_OF_ESTIMATOR: _NO_COUNTS},
    estimator="streamlm.formats.arpa.stored_probabilities:stored_estimator",
    knows_its_tokenizer=False,
)
KENLM = ARPA._replace(
    scorer="streamlm.formats.kenlm.scorer:BinaryScorer",
    check="streamlm.formats.kenlm.listing:check_binary",
    info="streamlm.formats.kenlm.mapped_model:MappedModel.description",
)
QUANTISED = Kind(
    {**ARPA.lacks, Need.PRUNING: _ROUNDED},
    scorer="streamlm.compact.trie_scorer:TrieScorer",
    estimator=ARPA.estimator,
    check="streamlm.compact.unpacking:check_trie",
    filters="streamlm.compact.options:describe_compact",
    unpack="streamlm.compact.unpacking:unpack",
)
GOLOMB = QUANTISED._replace(
    lacks={**QUANTISED.lacks, Need.LISTED_NGRAMS: _HASHED},
    scorer="streamlm.compact.golomb_scorer:GolombScorer",
    unpack=None,
    check="streamlm.compact.golomb_scorer:check_golomb",
)
_BY_CONTENT = {Content.ARPA: ARPA, Content.FROZEN_BLOOM: FROZEN, Content.KENLM: KENLM}
_BY_CONTENT |= {Content.QUANTISED: QUANTISED, Content.GOLOMB: GOLOMB}


def kind_of(state: State) -> Kind:
    if state.window:
        return WINDOWED
    if state.fading and (state.fading.half_life or state.fading.backlog):
        return FADING_TIERED if state.tier else FADING if state.exact else FADED
    return _BY_CONTENT.get(state.kind) or (
        TIERED if state.tier else EXACT if state.exact else INEXACT
    )


def has(state: State, need: Need) -> bool:
    return need not in kind_of(state).lacks


def require(
    model: Snapshot, need: Need, verb: str, remedy: str = "use a model made by `ingest`"
) -> None:
    if refusal := kind_of(model.state).lacks.get(need):
        facts = {"content": model.state.kind, "reasons": ", ".join(model.state.approximations)}
        raise ModelError(refusal.format(path=model.path, verb=verb, remedy=remedy, **facts))


def estimator_of(model: Snapshot, spec: str | None, tuned: Mapping | None = None) -> Estimator:
    """`spec` is `NAME[:key=value,...]`, or None for the model's default."""
    if only := kind_of(model.state).estimator:
        return resolve_name(only)(model, spec)
    return parse_estimator(spec or model.state.default_estimator, tuned or model.state.tuned)


def open_scorer(
    model: Snapshot, spec: str | None, resources: Resources, tuned: Mapping | None = None
) -> Scorer:
    return scorer_for(model, estimator_of(model, spec, tuned), resources)


def scorer_for(model: Snapshot, estimator: Estimator, resources: Resources) -> Scorer:
    name = kind_of(model.state).scorer or estimator.scorer
    return (resolve_name(name) if name else TreeScorer)(model, estimator, resources)


def open_learner(
    writer: "Writer", max_size: str | int | None, half_life: str | int | None = None
) -> "Learner":
    from streamlm.store.upgrade import upgrade

    remedy = "ingest the text into a new model, and query a mixture of the two"
    require(writer, Need.COUNTS, "add to", remedy)
    upgrade(writer)
    budget = None
    if max_size is not None:
        from streamlm.pruning.budget import SizeBudget

        budget = SizeBudget(parse_size(max_size, "max size"))
    if half_life is not None:
        from streamlm.ageing.options import set_half_life

        with writer.transaction() as transaction:
            set_half_life(transaction, half_life)
    return resolve_name(kind_of(writer.state).learner)(writer, budget)


def describe_filters(state: State) -> dict[str, Any]:
    name = kind_of(state).filters
    return resolve_name(name)(state) if name else {}
