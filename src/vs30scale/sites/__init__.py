"""Sites with a known Vs30: from tables, velocity profiles and SPT logs to cells of a DEM."""
