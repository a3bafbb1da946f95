"""Self-contained HTML reports, of a study or of a fit to real data."""
