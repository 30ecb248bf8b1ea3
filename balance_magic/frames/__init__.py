"""A user's DataFrame in, one validated sample out, with a note for all that was dropped or guessed."""
