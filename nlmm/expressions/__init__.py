"""Private: the syntax of expressions, their graph and derivatives, and the table of operations."""
