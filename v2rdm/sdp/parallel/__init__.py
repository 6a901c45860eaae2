"""Sharing work between threads, and between MPI ranks."""
