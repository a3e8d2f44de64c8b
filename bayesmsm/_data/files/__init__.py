"""Reading a table from a file of any kind."""
