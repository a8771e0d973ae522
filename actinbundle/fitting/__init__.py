"""From a measured trace to a plateau, a relaxation time and a filament count."""
