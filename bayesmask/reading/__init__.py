"""From files and frames to cells, from cells to roles, and from roles to records."""
