"""Which URLs a crawler should fetch next.

The ranker lists the best URLs that were never tried. Each URL's shard knows what has happened to
it since, and which are due again. Shard 0 holds the leases, so that one place decides each.
"""
