"""The study file, its grid of scenarios, and studies conditioned on a real stock."""

from mcfish.study.load import Study, load_study

__all__ = ["Study", "load_study"]
