"""The compiled core. docs/architecture.md lists its layers, from the bottom up."""
