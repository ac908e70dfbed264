"""Gray whales of the North Pacific."""
