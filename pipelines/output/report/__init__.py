"""report.html, the Word file, and the tables and figures as files of their own."""
