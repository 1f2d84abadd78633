"""A subword tokeniser's file is a record of its own, since the state is read at every query."""

from dataclasses import replace

from streamlm.base.settings import Settings
from streamlm.base.tokenizer_file import STORED_NAME, TokenizerFile
from streamlm.store.database import Database
from streamlm.store.state import State

_KIND = "tokenizer"


def store_tokenizer(database: Database, settings: Settings) -> None:
    if isinstance(settings.tokenizer, TokenizerFile):
        database.put_many(_KIND, [(0, settings.tokenizer.data)])


def with_tokenizer(state: State, database: Database, earlier: State | None) -> State:
    """A state that was just read, with the file that it names."""
    name = state.settings.tokenizer
    if not (stored := STORED_NAME.fullmatch(name)):
        return state
    file = earlier.settings.tokenizer if earlier else None
    if file != name:
        file = TokenizerFile(stored[1], database.get(_KIND) or b"")
    if file != name:
        raise database.damaged("its tokenizer is missing")
    return replace(state, settings=replace(state.settings, tokenizer=file))
