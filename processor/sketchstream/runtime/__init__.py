"""What drives the stages: in one process, or as Faust workers."""
