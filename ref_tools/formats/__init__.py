"""Readers and writers of files and streams."""
