"""A simulation grid's checkpoint. Every later release must open its formats."""
