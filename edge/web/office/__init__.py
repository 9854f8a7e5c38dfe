"""The caretaker's pages, in English and Swedish."""
