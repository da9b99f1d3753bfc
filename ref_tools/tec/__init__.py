"""Total electron content from two frequencies."""
