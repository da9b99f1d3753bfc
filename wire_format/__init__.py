"""The packet and its framing. The bytes are public (docs/wire-format.md); this code is private."""
