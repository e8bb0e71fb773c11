"""Labelled results: inference, summary, prediction and storage."""
