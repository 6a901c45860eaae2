"""One solve or a series of them: options, memory, warm state, progress and checkpoints."""
