"""Monte Carlo simulation testing of fish stock assessments."""
