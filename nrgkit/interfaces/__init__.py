"""Other programs' formats and conventions."""
