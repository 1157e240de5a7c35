"""Queueing formulas, simulation, replay and fitting. A simulation comes out as a Trace."""
