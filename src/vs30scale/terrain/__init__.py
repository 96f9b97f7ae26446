"""Slope, texture and convexity, their nested means, and the terrain classes."""
