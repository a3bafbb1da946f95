"""Statistics, summaries and exports, from a results Dataset alone."""
