"""Private: factorisation, Newton iteration and time stepping."""
