"""Loops that numba compiles. They run without the GIL, and their machine code is kept on disk.

Only operator blocks use them, and import them on first use, so that no other job waits for numba.
"""
