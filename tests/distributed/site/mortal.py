"""Preloaded by the tests' workers. One that can remove `die.KIND` from the control folder kills
itself while it has a scratch file of that kind half written.
"""

import contextlib
import os
import signal
from pathlib import Path

from streamlm.store.database import Database
from streamlm.store.lexicon import TokenStream


def _dying_after(method, kind_of):
    def call(self, *arguments):
        result = method(self, *arguments)
        with contextlib.suppress(FileNotFoundError):
            (Path(os.environ["CONTROL_FOLDER"]) / f"die{kind_of(self)}").unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    return call


def dask_setup(worker):
    Database.append_rows = _dying_after(Database.append_rows, lambda self: self.path.suffix)
    TokenStream.encode = _dying_after(TokenStream.encode, lambda self: ".tokens")
