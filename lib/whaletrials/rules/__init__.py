"""Rules that turn catches and surveys into limits. They never see true numbers."""
