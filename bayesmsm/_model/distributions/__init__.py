"""What a user can give as a prior, before it meets any parameter."""
