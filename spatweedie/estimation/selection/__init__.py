"""Choosing λ₁ and λ₂: the criteria, and the searches over them."""
