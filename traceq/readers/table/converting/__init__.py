"""Step 4: chunks to rows on all cores, and rows to visits. `reading` calls the rest."""
