"""Write cubes as tables, layers and arrays, with a module for each format."""
