"""An application's whole state as a folder, and a new application from such a folder."""
