"""The library's entry points: `solve`, `compare` and `learn`. They print nothing."""
