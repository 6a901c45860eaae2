"""Text decoding, atomic writing and signals, which every reader and writer of files shares."""
