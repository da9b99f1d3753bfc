"""Local ionospheric corrections for single-frequency GNSS receivers. See docs/api.md."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ionocast._api import *  # noqa: F403
else:
    # Loaded on first use, so that the command line starts without numpy.
    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            api = importlib.import_module("ionocast._api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'ionocast' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__getattr__("__all__"))
