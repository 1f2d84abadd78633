"""The two libraries behind one interface. Neither adds, drops, pads or samples tokens here."""

import json
from functools import lru_cache
from typing import Any

from streamlm.base.errors import StreamlmError, UsageError, import_extra
from streamlm.base.tokenizer_file import TokenizerFile

# A tokenizer.json does not say which tokens open and end a text. The first name that it has counts.
_EOS_NAMES = ["</s>", "<|end_of_text|>", "<|endoftext|>", "<eos>", "[EOS]", "[SEP]"]
_EOS_NAMES += ["<\uff5cend▁of▁sentence\uff5c>", "<|eos|>", "<EOS>"]
_BOS_NAMES = ["<s>", "<|begin_of_text|>", "<|startoftext|>", "<bos>", "[BOS]", "[CLS]"]
_BOS_NAMES += ["<\uff5cbegin▁of▁sentence\uff5c>", "<|bos|>", "<BOS>"]
_WORTH_THREADS = 16  # lines


class Library:
    pieces: list[str]  # by id; "" where an id has none
    unk_id: int | None
    bos_id: int | None
    eos_id: int | None

    def encode(self, lines: list[str]) -> list[list[int]]:
        raise NotImplementedError

    def own_spellings(self, line: str) -> list[str]:
        """The line's tokens as the library prints them, which matters for unknown ones."""
        return [self.pieces[id_] for id_ in self.encode([line])[0]]

    def decode(self, ids: list[int]) -> str:
        raise NotImplementedError


class _SentencePiece(Library):
    def __init__(self, data: bytes) -> None:
        module = import_extra("sentencepiece", "sentencepiece", "a sentencepiece tokenizer")
        self._processor = processor = module.SentencePieceProcessor(model_proto=data)
        self.pieces = processor.id_to_piece(list(range(processor.get_piece_size())))
        special = processor.unk_id(), processor.bos_id(), processor.eos_id()
        self.unk_id, self.bos_id, self.eos_id = (None if id_ < 0 else id_ for id_ in special)

    def encode(self, lines: list[str]) -> list[list[int]]:
        if len(lines) < _WORTH_THREADS:
            return list(map(self._processor.encode, lines))
        return self._processor.encode(lines)

    def own_spellings(self, line: str) -> list[str]:
        return self._processor.encode_as_pieces(line)

    def decode(self, ids: list[int]) -> str:
        return self._processor.decode(ids)


class _HuggingFace(Library):
    def __init__(self, data: bytes) -> None:
        module = import_extra("tokenizers", "hf", "an hf tokenizer")
        described = json.loads(data) | {"truncation": None, "padding": None}
        model = described["model"]
        if model.get("dropout"):
            model["dropout"] = None
        tokenizer: Any = module.Tokenizer.from_str(json.dumps(described))
        # From version 1 it must be compiled, and its one batch call is the fast one.
        self._tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
        self._batch = getattr(self._tokenizer, "encode_batch_fast", self._tokenizer.encode_batch)
        ids = self._tokenizer.get_vocab()
        by_id = {id_: piece for piece, id_ in ids.items()}
        if max(by_id) > 2 * len(by_id) + (1 << 20):
            raise ValueError(f"it has {len(by_id):,} tokens, but the id {max(by_id):,}")
        self.pieces = [by_id.get(id_, "") for id_ in range(max(by_id) + 1)]
        self.unk_id = ids.get(model.get("unk_token"), model.get("unk_id"))
        # Some vocabularies learned `</s>` from HTML, so tokens that are marked special come first.
        special = {each["content"] for each in described.get("added_tokens", ()) if each["special"]}
        self.bos_id, self.eos_id = (
            next((ids[name] for name in names if name in (special or ids)), None)
            for names in (_BOS_NAMES, _EOS_NAMES)
        )

    def encode(self, lines: list[str]) -> list[list[int]]:
        if len(lines) < _WORTH_THREADS:
            return [self._tokenizer.encode(line, add_special_tokens=False).ids for line in lines]
        return [each.ids for each in self._batch(lines, add_special_tokens=False)]

    def decode(self, ids: list[int]) -> str:
        return self._tokenizer.decode(ids, skip_special_tokens=False)


def open_library(file: TokenizerFile, place: str) -> Library:
    try:
        return _opened(file)
    except (StreamlmError, MemoryError):
        raise
    except Exception as error:  # `tokenizers` raises the bare class
        problem = str(error).strip().partition("\n")[0][:200]
        raise UsageError(
            f"{place} is no tokenizer that {file.library} can load ({problem}); give "
            "sentencepiece:FILE for a .model, or hf:FILE for a tokenizer.json"
        ) from None


@lru_cache(8)
def _opened(file: TokenizerFile) -> Library:
    return (_HuggingFace if file.library == "hf" else _SentencePiece)(file.data)
