"""What people look at: plots, pages and exported files."""
