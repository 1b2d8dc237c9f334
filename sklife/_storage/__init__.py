"""Saved models. Every later release must open their formats."""
