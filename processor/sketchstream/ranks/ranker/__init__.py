"""The leader's job that turns the shards' links into generations of ranks."""
