"""Layout for people: plain text, HTML and the live line, with users' names kept as text. It imports nothing of ours."""
