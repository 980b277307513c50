"""The live page's process: DIRECTORY, the listening socket's descriptor, and the parent's process id."""

import os
import select
import socket
import sys
import threading
import time
from pathlib import Path

from experiments.live import FAREWELL_S

_NICENESS = 10  # a tenth of a node's share. At 19 a busy host would take a minute to show the page.


def _outlive_briefly(parent: int, ready: threading.Event, ended: threading.Event) -> None:
    """In a thread, so that it works during the imports too, and whatever the server is waiting for."""
    while os.getppid() == parent and not select.select([sys.stdin], [], [], 0.5)[0]:
        pass
    ended.set()
    if ready.is_set():
        time.sleep(FAREWELL_S)
    os._exit(0)


def main(directory: str, descriptor: str, parent: str) -> None:
    os.nice(_NICENESS)
    ready, ended = threading.Event(), threading.Event()
    threading.Thread(target=_outlive_briefly, args=(int(parent), ready, ended), daemon=True).start()

    import asyncio

    from experiments.live.server import serve

    asyncio.run(serve(Path(directory), socket.socket(fileno=int(descriptor)), ready, ended))
    os._exit(0)  # the run's command is waiting, and there is nothing to save


if __name__ == "__main__":
    main(*sys.argv[1:])
