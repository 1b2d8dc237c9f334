"""Draws as labelled tables, criteria and predictions."""
