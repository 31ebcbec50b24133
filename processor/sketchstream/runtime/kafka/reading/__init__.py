"""From input records to rows on their way to the shards."""
