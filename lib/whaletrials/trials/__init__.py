"""Running trials: the closed loop, performance statistics, classes and verdicts, and tuning."""
