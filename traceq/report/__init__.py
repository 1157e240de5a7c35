"""Results -> terminal, JSON, plots, HTML. Nothing here computes a statistic."""
