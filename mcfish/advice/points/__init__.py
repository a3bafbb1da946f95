"""Reference points and status classes."""
