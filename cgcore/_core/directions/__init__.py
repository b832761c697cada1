"""One module for each method's direction."""
