"""What comes before the first step: smaller equivalent problems, and a starting point."""
