"""Step 2: what each column holds, from its heading and its sample; and how cells of each kind are read."""
