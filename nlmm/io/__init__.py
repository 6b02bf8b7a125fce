"""Private: users' files and code, saved models, and stores."""
