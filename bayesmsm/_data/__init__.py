"""Reading tables, and turning them into histories."""
