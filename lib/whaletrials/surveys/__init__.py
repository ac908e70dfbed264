"""What a survey observes of a population."""
