"""Binary formats, turned into JSON lines so that all that follows reads them as it reads JSON."""
