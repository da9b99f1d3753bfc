"""What an evaluation found, as tables, JSON and a page."""
