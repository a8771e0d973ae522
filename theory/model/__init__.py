"""The description of a bundle and its load, which every solver takes."""
