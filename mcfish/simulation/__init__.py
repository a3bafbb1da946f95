"""Running the stages for one block of replicates."""

from mcfish.simulation.assessing import Realisations
from mcfish.simulation.block import run_block
from mcfish.simulation.realisation import observe, realise

__all__ = ["Realisations", "observe", "realise", "run_block"]
