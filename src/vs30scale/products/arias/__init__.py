"""Arias intensity from PGA, magnitude and Vs30, after Liu et al. (2024)."""
