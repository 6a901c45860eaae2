"""The kinds of block, behind the one interface that the solver knows."""
