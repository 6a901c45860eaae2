"""Text decoding and atomic writing, which every reader and writer of files shares."""
