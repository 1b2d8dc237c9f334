"""Array kernels that more than one family uses."""
