"""Views of a web site: which are people reading pages, and where those came from."""
