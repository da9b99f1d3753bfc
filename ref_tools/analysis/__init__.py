"""After-the-fact scoring and statistics. Free to look ahead, so never used for packets."""
