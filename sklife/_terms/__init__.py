"""The linear predictor as a list of terms, and its posterior under any design."""
