"""What all the estimators share. `contract.py` says what a family must add."""
