"""Running the stages for one block of replicates."""

from mcfish.simulation.block import run_block
from mcfish.simulation.realisation import observe, realise
from mcfish.simulation.records import Realisations

__all__ = ["Realisations", "observe", "realise", "run_block"]
