"""Study designs: how outcomes follow from a linear predictor. They hold arrays only."""
