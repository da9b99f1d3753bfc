"""The desktop rover on live links, and the simulator as a live receiver."""
