"""Dense matrices that stay in their files and are read one tile at a time."""
