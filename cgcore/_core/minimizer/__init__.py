"""The one loop of every method, and its stopping rule."""
