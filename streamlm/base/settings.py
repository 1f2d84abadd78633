"""What is fixed when a model is created."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from streamlm.base.errors import ModelError, UsageError
from streamlm.base.tokenizer_file import STORED_NAME

MAX_ORDER = 32
TOKENIZERS = ("whitespace", "words", "chars", "ids")
NEWEST_RULES = 2


@dataclass(frozen=True)
class Settings:
    order: int = 5
    tokenizer: str = "whitespace"  # one of TOKENIZERS, or a `TokenizerFile`
    lowercase: bool = False
    map_numbers: bool = False  # every number is the one word <num>
    unbroken: bool = False  # a source is one sequence, with no <s> or </s>
    closed_vocabulary: bool = False  # words not given at creation are <unk>
    lines: bool = False  # the `words` tokeniser never joins lines
    rules: int = 0  # the version of the tokeniser's rules; by default the newest
    kept_numbers: str | None = None  # those that `map_numbers` leaves alone, parted by spaces

    def __post_init__(self) -> None:
        # NumPy's integers and booleans become Python's, which can be stored.
        if isinstance(self.order, Integral) and not isinstance(self.order, bool):
            object.__setattr__(self, "order", int(self.order))
        for name in ("lowercase", "map_numbers", "unbroken", "lines"):
            object.__setattr__(self, name, bool(getattr(self, name)))
        if not self.rules:
            # Where the versions agree the first is named, so that old and new models can merge.
            differ = self.lowercase or self.tokenizer in ("words", "chars")
            object.__setattr__(self, "rules", NEWEST_RULES if differ else 1)
        if type(self.order) is not int or not 1 <= self.order <= MAX_ORDER:
            raise UsageError(f"order is {self.order!r}; give a whole number from 1 to {MAX_ORDER}")
        has_file = STORED_NAME.fullmatch(str(self.tokenizer))
        if self.tokenizer not in TOKENIZERS and not has_file:
            raise UsageError(
                f"tokenizer is {self.tokenizer!r}; choose one of {', '.join(TOKENIZERS)}, "
                "sentencepiece:FILE or hf:FILE"
            )
        if self.map_numbers and (has_file or self.tokenizer == "ids"):
            raise UsageError("<num> is no token of a subword tokenizer; leave out --map-numbers")

    def require(self, path: object, **wanted: object) -> None:
        """Refuse settings that contradict these. A value of None was not asked for."""
        for name, value in wanted.items():
            if value is not None and value != getattr(self, name):
                raise UsageError(
                    f"{path} was created with {name}={getattr(self, name)}, which cannot become "
                    f"{value}; leave the option out, or start a new model"
                )


def stored_settings(stored: dict[str, Any]) -> Settings:
    """Models of release 0.1.0 state no version of the rules."""
    if (rules := stored.get("rules", 1)) > NEWEST_RULES:
        raise ModelError(
            f"the model splits text by version {rules} of the tokeniser's rules, "
            f"and this release knows them up to {NEWEST_RULES}; upgrade streamlm"
        )
    return Settings(**stored | {"rules": rules})
