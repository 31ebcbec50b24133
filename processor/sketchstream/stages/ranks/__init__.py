"""The generations of ranks that the ranker sends: kept, served and published."""
