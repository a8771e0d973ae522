"""Sets of states, and the sparse generators on them."""
