"""From a crossed threshold to what an operator is told: about whom, how urgently, and why."""
