"""Life history, equilibrium yield and the steps of a year."""
