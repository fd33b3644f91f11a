"""Users' tables: containers, column types, categories, and text that is not what it seems."""
