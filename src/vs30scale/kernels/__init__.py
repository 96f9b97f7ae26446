"""Block in, block out: the arithmetic of every back end, with no I/O."""
