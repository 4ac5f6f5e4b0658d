"""From cluster means to an effect: the paired and stratified designs, and what builds on them."""
