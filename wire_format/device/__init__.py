"""What runs on the board: no libraries, and the same files on CPython."""
