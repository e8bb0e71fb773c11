"""Saved models. The format is described in docs/saving.md."""
