"""The truncated master equation as sparse matrices, solved directly for small bundles."""
