"""A decoder's language model as a folder.

pyctcdecode's own folder has `attrs.json`, `unigrams.txt` and one model. Ours adds a hidden file,
which pyctcdecode ignores, to say how the models are opened and mixed.
"""

import json
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from streamlm.base.errors import InputError, ModelError, UsageError
from streamlm.base.tokenizer_file import TokenizerFile
from streamlm.compat.opening import members_of
from streamlm.model import Model, opened
from streamlm.query.short_ways import reader_of

_ATTRIBUTES, _UNIGRAMS, _MODELS = "attrs.json", "unigrams.txt", "__streamlm__.json"
_KENLM_SUFFIXES = (".bin", ".binary")  # pyctcdecode refuses others, such as .klm


class Saved(NamedTuple):
    models: list[Model]
    weights: list[float] | None
    unigrams: list[str]
    attributes: dict[str, Any]


def save(
    folder: Path, model: Any, unigrams: list[str], attributes: dict[str, Any], encoding: str
) -> None:
    if getattr(reader_of(model), "weighting", None):
        raise UsageError(
            "a folder cannot hold weights that depend on the context; export it as one ARPA file"
        )
    folder.mkdir(parents=True, exist_ok=True)
    if _visible(folder):
        raise ModelError(f"{folder} is not empty; save the model to a new folder")
    members = members_of(model)
    prefixes = [f"{number}-" * (len(members) > 1) for number in range(1, len(members) + 1)]
    described = [
        _copy(each, folder, prefix) for each, prefix in zip(members, prefixes, strict=True)
    ]
    weights = None if isinstance(model, Model) else model.weights
    (folder / _MODELS).write_text(json.dumps({"models": described, "weights": weights}))
    (folder / _UNIGRAMS).write_bytes("".join(f"{word}\n" for word in unigrams).encode(encoding))
    (folder / _ATTRIBUTES).write_text(json.dumps(attributes))  # last: without it nothing loads


def load(folder: Path, encoding: str, opening: dict[str, Any]) -> Saved:
    try:
        attributes = dict(json.loads((folder / _ATTRIBUTES).read_bytes()))
        unigrams = (folder / _UNIGRAMS).read_text(encoding).split("\n")
        if (folder / _MODELS).exists():
            contents = json.loads((folder / _MODELS).read_bytes())
        elif len(files := _visible(folder) - {_ATTRIBUTES, _UNIGRAMS}) == 1:
            contents = {"models": [{"file": files.pop()}], "weights": None}
        else:
            raise ValueError(f"it has {len(files)} other files, where one model should be")
        chosen = [_opening_of(each, folder) for each in contents["models"]]
        weights = contents["weights"]
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"{folder} holds no saved language model ({error}); give a folder that "
            "`save_to_dir` wrote"
        ) from error
    models = [Model(**each | opening) for each in chosen]
    return Saved(models, weights, list(filter(None, unigrams)), attributes)


def _copy(model: Model, folder: Path, prefix: str) -> dict[str, Any]:
    reader, source, estimator = opened(model)
    name, tokenizer = prefix + source.name, reader.tokenizer
    with reader.latest() as (snapshot, _):
        is_ours = reader.path == source and hasattr(snapshot, "database")
    if is_ours:
        model.backup(folder / name)
    else:
        is_binary = reader.path == source
        name += ".bin" * (is_binary and not name.endswith(_KENLM_SUFFIXES))
        shutil.copyfile(source, folder / name)
    if isinstance(tokenizer, TokenizerFile):
        (folder / f"__{name}.tokenizer").write_bytes(tokenizer.data)
        tokenizer = f"{tokenizer.library}:__{name}.tokenizer"
    return {"file": name, "estimator": estimator, "tokenizer": tokenizer}


def _opening_of(described: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A folder may come from anyone, so it can name only files inside it."""
    path, tokenizer = folder / Path(described["file"]).name, described.get("tokenizer")
    if tokenizer and ":" in tokenizer:
        library, _, file = tokenizer.partition(":")
        tokenizer = f"{library}:{folder / Path(file).name}"
    return {"path": path, "estimator": described.get("estimator"), "tokenizer": tokenizer}


def _visible(folder: Path) -> set[str]:
    return {each.name for each in folder.iterdir() if not each.name.startswith((".", "__"))}
