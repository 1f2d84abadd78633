"""One of `compile`'s processes. They share a folder, and each takes the next scene that is free."""

import contextlib
import os
import sys
import warnings
from pathlib import Path

from streamlm.cli.rehearsal.scenes import SCENES, write_texts

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    warnings.filterwarnings("error", "cannot link")
    shared = Path(sys.argv[1])
    print(len(SCENES), flush=True)
    for scene in SCENES:
        try:
            (folder := shared / scene.__name__).mkdir()
        except FileExistsError:
            continue
        with contextlib.chdir(folder), open(os.devnull, "w") as nowhere:
            write_texts()
            with contextlib.redirect_stdout(nowhere):
                scene()
        print("done", flush=True)
