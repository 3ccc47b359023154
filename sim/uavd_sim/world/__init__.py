"""A simulated site that stays up, for the user's own programs to publish to and listen to."""
