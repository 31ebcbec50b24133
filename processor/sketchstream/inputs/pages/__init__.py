"""Crawled pages from JSON, WARC and WET, and loose HTML and text files."""
