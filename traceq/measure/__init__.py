"""Trace -> operational quantities, distributions, series and regeneration points.

Everything here works on all groups (stations, classes) at once, and can be merged over slices of time.
"""
