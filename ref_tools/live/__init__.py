"""Running unattended: live inputs, outputs, configuration, state and metrics."""
