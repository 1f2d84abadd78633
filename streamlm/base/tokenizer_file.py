"""A subword tokeniser's file, in the form that settings carry it."""

import re
from pathlib import Path
from typing import Self

from streamlm.base.errors import UsageError

LIBRARIES = ("sentencepiece", "hf", "cc_net")
STORED_NAME = re.compile(rf"({'|'.join(LIBRARIES)}):[0-9a-f]{{16}}")
_MOST_BYTES = 1 << 28


class TokenizerFile(str):
    """As a string it is `LIBRARY:DIGEST`, so equal files give equal settings wherever they lie."""

    data: bytes
    # It serves a model that another toolkit built. Those have a word for each unknown piece,
    # spelled as the library spells it; ours have `<unk>`.
    lent: bool

    def __new__(cls, library: str, data: bytes, lent: bool = False) -> Self:
        from hashlib import sha256

        self = super().__new__(cls, f"{library}:{sha256(data).hexdigest()[:16]}")
        self.data, self.lent = data, lent
        return self

    @classmethod
    def read(cls, library: str, path: str, lent: bool) -> Self:
        remedy = "give a SentencePiece .model, or with hf: a tokenizer.json"
        try:
            with Path(path).expanduser().open("rb") as file:
                data = file.read(_MOST_BYTES + 1)
        except OSError as error:
            problem = error.strerror
        else:
            if 0 < len(data) <= _MOST_BYTES:
                return cls(library, data, lent)
            problem = f"it is over the limit of {_MOST_BYTES >> 20} MiB" if data else "it is empty"
        raise UsageError(f"cannot read the tokenizer {path!r}: {problem}; {remedy}")

    @property
    def library(self) -> str:
        return self.partition(":")[0]

    def __reduce__(self) -> tuple:
        return type(self), (self.library, self.data, self.lent)

    def __deepcopy__(self, memo: dict) -> Self:
        return self
