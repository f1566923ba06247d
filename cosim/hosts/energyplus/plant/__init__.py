"""The model's plant loops, and our links into them."""
