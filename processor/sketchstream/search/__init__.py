"""Full-text search over the crawled pages."""
