"""A model in one line, for `repr`."""

from pathlib import Path

from streamlm.base.errors import StreamlmError
from streamlm.formats.kenlm.mapped_model import read_model_or_binary


def summary_of(path: Path, estimator: str | None, tokenizer: str) -> str:
    """It leaves the file closed, and raises nothing."""
    try:
        with read_model_or_binary(path) as snapshot:
            state = snapshot.state
    except (StreamlmError, OSError):
        return "cannot be read"
    facts = [f"order {state.settings.order}", estimator or state.default_estimator]
    facts.append(f"{tokenizer} tokenizer")
    facts += [f"{state.tokens:,} tokens"] if state.tokens else []
    facts += [f"{state.words:,} words", f"{sum(state.ngrams):,} n-grams", *state.approximations]
    return ", ".join(facts)
