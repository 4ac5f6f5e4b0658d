"""Running the methods and gathering their estimates and notes into a result."""
