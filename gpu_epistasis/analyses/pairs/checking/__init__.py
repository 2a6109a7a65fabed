"""What follows a scan: its threshold, the checks of its leads, and `check`."""
