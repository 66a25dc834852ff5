"""Files, pictures and progress. Nothing here knows of players."""
