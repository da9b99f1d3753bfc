"""The numpy toolchain. Private: programs import from `ionocast` (see docs/api.md)."""
