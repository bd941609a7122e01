"""Words for people: summaries as plain text and HTML, and users' names kept as text. It loads nothing else of ours."""
