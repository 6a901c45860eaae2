"""The operators behind the conditions: their table, their contractions and their bases."""
