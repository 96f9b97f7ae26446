"""From the files that users have to one grid of heights that is read a window at a time."""
