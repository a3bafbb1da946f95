"""Operating models: each is a settings model and a population that advances a year at a time."""
