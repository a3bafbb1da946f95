"""The records that pass between stages, the catch equations, and schedules."""
