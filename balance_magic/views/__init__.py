"""The wording of results as documents, and documents as text, HTML, LaTeX and Word."""
