"""What `make docs` runs: it refreshes the generated parts of the pages, and builds them as a site."""
