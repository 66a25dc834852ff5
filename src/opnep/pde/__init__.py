"""Meshes, regions, expressions and equations, and the protocol that a back end fulfils."""
