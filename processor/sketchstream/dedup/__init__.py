"""Near-duplicate pages, through incremental LSH."""
