"""What users store: saved models and grid checkpoints. Every later release must open these formats."""
