"""Problem files and mesh files."""
