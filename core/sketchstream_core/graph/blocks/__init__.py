"""A graph cut into blocks, and the steps that one block takes towards its ranks.

No step changes its arguments, so whoever schedules them may run any again. What a block tells the
others is an *outbox*, a list with an entry for each block. Its *inbox* has one from each.
"""
