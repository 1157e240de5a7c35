"""Analyses side by side: a trace and its replay, a trace and a model, a model over a range of loads."""
