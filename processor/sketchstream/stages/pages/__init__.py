"""Pages: parsed once, then matched against every page held."""
