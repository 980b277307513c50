"""The `testbed` command. Exit status: 0 done, 1 failed, 2 bad input, 130 interrupted."""

import signal
import sys

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _interrupt(*_: object) -> None:
    for number in _STOP_SIGNALS:  # a second one must not cut the clean-up short
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def main() -> None:
    try:
        for number in _STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup stays in force
                signal.signal(number, _interrupt)
        from experiments.cli.app import dispatch  # here, so that an early Ctrl-C is clean too

        dispatch()
    except KeyboardInterrupt:
        if "--json" in sys.argv:
            print('{"status": "interrupted"}')
        sys.exit(130)
