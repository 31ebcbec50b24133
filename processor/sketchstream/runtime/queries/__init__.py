"""Answers for the whole cluster, merged from its shards."""
