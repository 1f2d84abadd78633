"""Tokenisers whose tokens have ids of their own: SentencePiece, Hugging Face's, and plain integers.

Every command imports this module, so it imports a tokeniser only when one is needed.
"""

from functools import lru_cache

from streamlm.base.settings import Settings
from streamlm.base.tokenizer_file import LIBRARIES, TokenizerFile
from streamlm.text.subwords.numbered import NumberedTokens

# Up to the last place where such a tokeniser can break off: a line's end, or before a space.
UP_TO_BREAK = rb"(?s).*(?:\n|[^\s\0](?= ))"


def chosen_tokenizer(spec: str, *, lent: bool = False) -> str:
    """What `Settings` takes for a user's choice. A file is read, and tried."""
    library, _, path = str(spec).partition(":")
    if isinstance(spec, TokenizerFile) or library not in LIBRARIES or not path:
        return spec
    from streamlm.text.subwords.libraries import open_library

    file = TokenizerFile.read(library, path, lent)
    open_library(file, path)
    return file


def subwords_of(settings: Settings) -> NumberedTokens | None:
    """The model's tokeniser, if it is one of these."""
    name = settings.tokenizer
    if isinstance(name, TokenizerFile):
        return _opened(name, name.lent, settings.lowercase)
    return _opened(name, False, False) if name == "ids" else None


@lru_cache(8)
def _opened(name: str, _lent: bool, lowercase: bool) -> NumberedTokens:
    if isinstance(name, TokenizerFile):
        from streamlm.text.subwords.cc_net import CcNetPieces
        from streamlm.text.subwords.pieces import Pieces

        return (CcNetPieces if name.library == "cc_net" else Pieces)(name, lowercase)
    from streamlm.text.subwords.integers import Integers

    return Integers()
