"""Generated traffic for `sketchstream demo`. Every name and address in it is made up."""
