"""Markov chains, PageRank, hubs and authorities."""
