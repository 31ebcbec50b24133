"""Evaluates the rules, and joins their findings into incidents."""
