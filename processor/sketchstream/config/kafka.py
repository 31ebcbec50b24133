"""`[kafka]`: how to reach the brokers."""

from sketchstream.config.section import Section


class KafkaConfig(Section, frozen=True, kw_only=True):
    """`[kafka]`: how to reach the brokers."""
