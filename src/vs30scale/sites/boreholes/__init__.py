"""From velocity profiles and SPT logs to a site table."""
