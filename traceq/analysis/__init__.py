"""Measurements and statistics, joined into one frozen result. Begin at `analyzing.py`."""
