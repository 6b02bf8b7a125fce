"""Private: all that is done before the first job."""
