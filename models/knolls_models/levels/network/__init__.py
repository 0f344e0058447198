"""Least squares on a graph, whose nodes are levels and whose edges are measured differences."""
