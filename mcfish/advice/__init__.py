"""From a view of a stock, true or estimated, to reference points and catch advice."""
