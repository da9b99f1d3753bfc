"""What is flashed. docs/api.md names the public part; the rest is private."""
