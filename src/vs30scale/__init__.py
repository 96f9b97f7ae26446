"""Vs30 maps from elevation models and boreholes."""
