"""Balance, sensitivity to hidden bias, and ties, as numbers."""
