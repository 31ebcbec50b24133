"""The alerts pipeline on simulated traffic."""
