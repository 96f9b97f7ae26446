"""Priors: Vs30 from terrain alone, before the residuals at the sites correct it."""
