"""The study file, its grid of scenarios, and studies conditioned on a real stock."""

from mcfish.study.load import load_study
from mcfish.study.study import Study

__all__ = ["Study", "load_study"]
