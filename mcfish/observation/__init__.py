"""From what happened to what is recorded: catches, commercial CPUE and surveys."""
