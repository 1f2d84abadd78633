"""What `info` says of a half-life or a window."""

from typing import Any

from streamlm.store.state import State


def describe_ageing(state: State) -> dict[str, Any]:
    if fading := state.fading:
        return {
            "sentences": state.sentences + fading.faded_sentences,
            "tokens": state.tokens_read,
            "half_life": fading.half_life or None,
            "faded_tokens": fading.faded_tokens,
        }
    return {"window": state.window.length} if state.window else {}
