"""What paper.docx holds. It names no option, file or code, and lists no clusters."""
