"""An allocation: the rule that draws it, its record, and checking the one against the other."""
