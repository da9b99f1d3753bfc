"""Keeping a logger quiet for a while."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quiet_logger(name: str, least_level: int = logging.ERROR) -> Iterator[None]:
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(least_level)
    try:
        yield
    finally:
        logger.setLevel(level)
