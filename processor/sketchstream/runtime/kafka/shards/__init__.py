"""The shards that a worker owns: their table, local stores and checkpoints."""
