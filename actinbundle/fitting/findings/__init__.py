"""What a solved fit says: its numbers, its warnings and what it assumed."""
