"""Private: the syntax of expressions, their formulas, graphs and derivatives, and operations."""
