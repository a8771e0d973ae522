"""One question a module: each chooses a method, and returns a result."""
