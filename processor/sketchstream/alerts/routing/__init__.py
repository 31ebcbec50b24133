"""From a batch of flows or events to the rows that each shard's rules need."""
