"""Every measured figure beside its target: `python -m benchmarks`."""
