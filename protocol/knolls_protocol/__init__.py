"""Versioned messages between a master and its workers, and their msgpack codec."""
