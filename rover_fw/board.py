"""What main.py runs on a real or emulated board: the main loop, the watchdog and the console."""

import gc
import select
import sys
from time import ticks_ms

import machine

from rover_fw.app import Application
from rover_fw.loop import Loop, error_sentence
from rover_fw.sentences import sentence

_HARNESS_CALL = b"ionocast hil 1\n"
_SENTENCES_VERSION = 1
_REST_MS = 10


def main() -> None:
    try:
        from rover_fw.hardware import start

        config, key, receiver, link, write = start()
    except ValueError as error:
        sys.stdout.buffer.write(error_sentence(error))
        return
    del start  # start-up is over: free its code
    for module in ("hardware", "config_file"):
        delattr(sys.modules["rover_fw"], module)
        del sys.modules["rover_fw." + module]
    timeout_ms = 1000 * config.watchdog_s
    feed_watchdog = machine.WDT(timeout=timeout_ms).feed if timeout_ms else lambda: None
    console = select.poll()
    console.register(sys.stdin, select.POLLIN)
    sys.stdout.buffer.write(
        sentence("PIONV,%d,%s" % (_SENTENCES_VERSION, "keyed" if key else "open"))
    )
    while True:
        _run_until_called(
            Loop(Application(config, write, key), receiver, link, feed_watchdog), console
        )
        gc.collect()
        from rover_fw.harness import serve_harness

        serve_harness(console, key, feed_watchdog)


def _run_until_called(loop: Loop, console: select.poll) -> None:
    typed = b""
    counts = loop.application.counts
    epochs = 0
    while typed != _HARNESS_CALL:
        busy = loop.step(ticks_ms())  # type: ignore[arg-type]  # the stubs hide that it is an int
        if counts["epochs"] != epochs:  # collect in the pause between bursts
            epochs = counts["epochs"]
            gc.collect()
        if console.poll(0 if busy else _REST_MS):
            typed = (typed + sys.stdin.buffer.read(1))[-len(_HARNESS_CALL) :]
