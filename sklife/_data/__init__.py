"""The only place that reads a user's table: roles, types, labels and dates become checked arrays."""
