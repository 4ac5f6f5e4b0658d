"""Running the methods and gathering their rows and notes into a result."""
