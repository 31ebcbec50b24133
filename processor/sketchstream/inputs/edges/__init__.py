"""Edge lists, for `sketchstream rank`."""
