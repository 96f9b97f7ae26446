"""Residuals at the sites, carried to every cell by inverse distance weighting or kriging."""
