"""The task farm: one scheduler, and the pools that carry its instructions to workers."""
