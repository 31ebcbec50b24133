"""The Faust runtime, and the only package that imports faust or aiokafka."""
