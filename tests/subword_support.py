"""Small tokenisers, with each library's own answers to compare with."""

import io
import json

import pytest

SENTENCES = [
    "The cat sat on the mat.",
    "The dog sat on the log, and the cat watched.",
    "A naïve café owner fed the  cat twice.",
    "Cats and dogs watched the owner.",
    "The owner sat.",
]


def sentencepiece_file(path, **options):
    """Trains one, and gives the library's processor."""
    sentencepiece, data = pytest.importorskip("sentencepiece"), io.BytesIO()
    options = {"vocab_size": 50, "hard_vocab_limit": False, "minloglevel": 2} | options
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(SENTENCES), model_writer=data, num_threads=1, **options
    )
    path.write_bytes(data.getvalue())
    return sentencepiece.SentencePieceProcessor(model_proto=data.getvalue())


def byte_level_file(path, **fields):
    """Writes one like GPT-2's, and gives the library's tokenizer, without `fields`."""
    tokenizers = pytest.importorskip("tokenizers")
    shown = [*range(33, 127), *range(161, 173), *range(174, 256)]
    merges = ["Ġ t", "h e", "Ġt he", "a t", "Ġ c", "Ġc at", "Ġ s", "Ġs at", "T he", "o g", "o n"]
    pieces = [*map(chr, [*shown, *range(256, 512 - len(shown))])]
    pieces += [merge.replace(" ", "") for merge in merges]
    flags = dict.fromkeys(["single_word", "lstrip", "rstrip", "normalized"], False)
    bytewise = {"type": "ByteLevel", "add_prefix_space": False, "trim_offsets": True}
    described = {
        "version": "1.0",
        "added_tokens": [
            {"id": len(pieces), "content": "<|endoftext|>", "special": True, **flags},
            {"id": len(pieces) + 1, "content": "New York", "special": False, **flags},
        ],
        "pre_tokenizer": bytewise,
        "decoder": bytewise,
        "model": {
            "type": "BPE",
            "vocab": {piece: id_ for id_, piece in enumerate(pieces)},
            "merges": merges,
        },
    }
    path.write_text(json.dumps(described | fields))
    tokenizer = tokenizers.Tokenizer.from_str(json.dumps(described))
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer


def subword_tokenizer(library, folder):
    """The option's value, and a function from text to the library's ids."""
    if library == "hf":
        tokenizer = byte_level_file(folder / "tokenizer.json")
        return f"hf:{folder / 'tokenizer.json'}", lambda text: tokenizer.encode(text).ids
    return f"sentencepiece:{folder / 'sp.model'}", sentencepiece_file(folder / "sp.model").encode
