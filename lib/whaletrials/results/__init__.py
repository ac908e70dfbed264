"""What a run produces: `Result`, its files, and its comparison with what has been published."""
