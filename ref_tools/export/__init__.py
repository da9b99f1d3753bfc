"""Our corrections in formats that other software reads."""
