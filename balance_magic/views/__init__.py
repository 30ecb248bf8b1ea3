"""The wording of results as documents, and documents as text and HTML."""
