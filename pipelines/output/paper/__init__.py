"""What paper.docx holds. It names no option, condition, file or code, and lists no clusters."""
