"""The directions of the methods, and the memory of SCALCG."""
