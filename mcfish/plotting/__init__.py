"""Figures of studies and of real fits. `mcfish.plot` names the public ones."""
