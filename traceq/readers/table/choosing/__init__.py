"""Step 3: which column plays which role (`evidence`), and in which units and on which clock (`plan`)."""
