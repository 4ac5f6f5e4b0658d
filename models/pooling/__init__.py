"""From pair differences to one effect, without sampling."""
