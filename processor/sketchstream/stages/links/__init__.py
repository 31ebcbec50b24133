"""The out-links of each crawled page."""
