"""Markov chains, PageRank, hubs and authorities."""

from sketchstream_core.graph.errors import NotUniqueError
from sketchstream_core.graph.hubs import hubs_and_authorities
from sketchstream_core.graph.link_matrix import LinkMatrix
from sketchstream_core.graph.markov import MarkovChain, pagerank

__all__ = ["LinkMatrix", "MarkovChain", "NotUniqueError", "hubs_and_authorities", "pagerank"]
