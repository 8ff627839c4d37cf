"""Tables of counts in any layout. docs/import.md says what is guessed, and what must be said."""
