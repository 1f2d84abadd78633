"""Loaded by every process of a test's cluster: refuses and records any use of another address."""

import os
import sys


def _require_loopback(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto"):
        address = arguments[1]
        if isinstance(address, tuple):
            with open(os.environ["SOCKET_LOG"], "a") as log:
                print(event, address[0], file=log)
            if address[0] != "127.0.0.1":
                raise PermissionError(f"{event} to {address}")


sys.addaudithook(_require_loopback)
