"""Flow records, whichever tool wrote them, as one kind of batch."""
