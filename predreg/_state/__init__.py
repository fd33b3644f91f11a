"""All that a fitted model knows, as plain records. Results wrap them, and files hold them."""
