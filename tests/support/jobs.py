"""Job functions that worker processes can import."""

import logging
import os
import signal
import time

from ref_tools.errors import InputError


def square(number):
    if number == 13:
        raise InputError("is unlucky", "13.rnx", 7)
    if number == 4:
        logging.getLogger("ref_tools.somewhere").warning("four is even")
    return {"square": number**2, "inverse": 1 / number, "process": os.getpid()}


def copy(source, target):
    target.write_text(source.read_text())


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def hang_the_first_time(marker):
    """Leaves its process id in `marker`, for the test to kill that process in mid-job."""
    if not marker.exists():
        marker.write_text(f"{os.getpid()}\n")
        time.sleep(120)
    return os.getpid()


def interrupt_the_first_time(marker):
    if not marker.exists():
        marker.touch()
        raise KeyboardInterrupt
