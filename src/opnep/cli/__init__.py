"""The `opnep` command. It loads the numerical libraries only once its arguments are understood."""
