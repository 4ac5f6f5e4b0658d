"""From cluster means to an effect: the paired and the stratified design, and what builds on them."""
