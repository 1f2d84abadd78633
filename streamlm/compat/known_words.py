"""The words that a speech decoder may spell without a penalty."""

from bisect import bisect_left
from collections.abc import Collection
from time import monotonic

from streamlm.compat.opening import members_of
from streamlm.kinds import Need, has
from streamlm.query.short_ways import QuickQuestions, reader_of
from streamlm.text.tokenizers import word_prefix


class KnownWords:
    """The model's words, or those of them that are `listed`. In a mixture the words of models that
    can learn always count, since a list that was made earlier cannot have what they will learn.
    """

    def __init__(self, model: QuickQuestions, listed: Collection[str] | None) -> None:
        members, self._listed = members_of(model), set(listed or ())
        self._alphabetical = sorted(word for word in self._listed if word in model)
        self.is_spelled = _is_spelled(model)
        self._whole: list[QuickQuestions] = [model] if self.is_spelled else []
        if self._listed:
            self._whole = [each for each in members if len(members) > 1 and can_learn(each)]

    @property
    def listed(self) -> list[str]:
        return sorted(self._listed)

    def allows(self, word: str) -> bool:
        """Of a word that the model knows."""
        return not self._listed or word in self._listed or any(word in m for m in self._whole)

    def has_prefix(self, prefix: str) -> bool:
        for model in self._whole:
            reader = reader_of(model)
            if not (spellings := reader.spellings) or monotonic() >= reader.fresh_until:
                with reader.latest() as (_, view):
                    spellings = reader.spellings = view.lexicon.spellings
            if spellings.has_prefix(word_prefix(prefix, reader.last_settings)):
                return True
        first = bisect_left(words := self._alphabetical, prefix)
        return first < len(words) and words[first].startswith(prefix)


def can_learn(model: QuickQuestions) -> bool:
    with reader_of(model).latest() as (snapshot, _):
        return has(snapshot.state, Need.COUNTS)


def _is_spelled(model: QuickQuestions) -> bool:
    """A KenLM binary can be built without the spellings of its words."""
    with reader_of(model).latest() as (_, view):
        return getattr(view.lexicon.source, "is_spelled", True)
