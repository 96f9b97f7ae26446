"""Running jobs chunk by chunk: where they run, what they store, and how they resume."""
