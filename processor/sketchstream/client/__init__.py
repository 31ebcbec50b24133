"""The Python API: one method for each route, on an embedded engine or a running service."""
