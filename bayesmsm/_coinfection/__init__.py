"""Two associated infections, from one serological test of each person."""
