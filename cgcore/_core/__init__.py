"""The compiled core. Only its stubs and built modules are here.

Its sources are in src/cgcore/_core, and docs/architecture.md lists its layers.
"""
