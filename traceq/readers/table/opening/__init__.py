"""Step 1: any container as a Sheet, with a sample. `containers` tells which kind a file is."""
