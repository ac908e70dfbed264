"""The closed loop, performance statistics and tuning."""
